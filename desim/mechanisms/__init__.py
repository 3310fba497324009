"""Why things fail and recover. Each file holds one mechanism: settings, activities and effects."""
