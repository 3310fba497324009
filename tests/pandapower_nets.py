"""pandapower nets for tests."""

import copy
from functools import cache

import pandapower as pp
import pandapower.networks
import pandas as pd


@cache
def _built(name):
    return getattr(pandapower.networks, name)()


def published_net(name):
    """pandapower takes more than a second to build even the smallest."""
    return copy.deepcopy(_built(name))


def write_workbook(net, path):
    """These are the sheets of pandapower.to_excel, which itself needs another writer installed."""
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, table in pp.io_utils.to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)


def _line(net, one, other, km, **changes):
    values = {"r_ohm_per_km": 0.06, "x_ohm_per_km": 0.35, "c_nf_per_km": 10, "max_i_ka": 0.6}
    return pp.create_line_from_parameters(net, one, other, km, **values | changes)


def _trafo(net, high, low, **changes):
    values = {
        **{"sn_mva": 150, "vn_hv_kv": 225, "vn_lv_kv": 112, "vkr_percent": 0.3, "vk_percent": 12},
        **{"pfe_kw": 60, "i0_percent": 0.2, "tap_neutral": 0, "tap_min": -9, "tap_max": 9},
    }
    return pp.create_transformer_from_parameters(net, high, low, **values | changes)


def _trafo3w(net, high, middle, low, **changes):
    values = {
        **{"vn_hv_kv": 220, "vn_mv_kv": 115, "vn_lv_kv": 21, "pfe_kw": 40, "i0_percent": 0.3},
        **{"sn_hv_mva": 120, "sn_mv_mva": 100, "sn_lv_mva": 40},
        **{"vk_hv_percent": 11, "vk_mv_percent": 6, "vk_lv_percent": 9},
        **{"vkr_hv_percent": 0.3, "vkr_mv_percent": 0.25, "vkr_lv_percent": 0.35},
        **{"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_changer_type": "Ratio"},
        **{"tap_step_percent": 1.2, "tap_step_degree": 0},
    }
    return pp.create_transformer3w_from_parameters(net, high, middle, low, **values | changes)


def _add_lines(net):
    _line(net, 10, 11, 60, parallel=2, df=0.9, index=3)
    _line(net, 11, 12, 45, g_us_per_km=0.05, index=7)
    _line(net, 12, 10, 80, index=5)
    _line(net, 10, 12, 80, in_service=False, index=8)
    _line(net, 20, 21, 25, index=20)
    _line(net, 22, 23, 30, index=21)
    _line(net, 23, 20, 35, index=22)
    _line(net, 21, 23, 20, index=23)
    pp.create_switch(net, 23, 23, "l", closed=False)
    pp.create_switch(net, 21, 23, "l")
    _line(net, 20, 29, 15, index=24)
    _line(net, 30, 31, 2, index=30)
    pp.create_switch(net, 21, 22, "b")
    pp.create_switch(net, 20, 23, "b", closed=False)
    pp.create_switch(net, 23, 24, "b", z_ohm=0.5, in_ka=1.0, index=9)
    pp.create_impedance(
        net, 20, 24, 0.01, 0.08, 100, rtf_pu=0.012, xtf_pu=0.09, gf_pu=0.001, bf_pu=0.01, bt_pu=0.02
    )


def _add_transformers(net):
    def tap(side, position, changer, prefix="tap", **steps):
        values = {"side": side, "pos": position, "changer_type": changer, "neutral": 0, **steps}
        return {f"{prefix}_{name}": value for name, value in values.items()}

    _trafo(net, 10, 20, parallel=2, df=0.8, **tap("hv", 2, "Ratio", step_percent=1.25))
    _trafo(net, 11, 21, **tap("lv", -3, "Ratio", step_percent=1, step_degree=40))
    _trafo(net, 12, 23, shift_degree=2, **tap("hv", -2, "Ideal", step_degree=1.5))
    second = tap("hv", 1, "Symmetrical", "tap2", step_percent=2, step_degree=90)
    _trafo(net, 12, 24, **tap("lv", 2, "Ideal", step_percent=1), **second)
    tabled = {"tap_dependency_table": True, "id_characteristic_table": 0}
    _trafo(net, 11, 22, **tap("lv", 1, "Tabular"), **tabled)
    pp.create_switch(net, 20, _trafo(net, 11, 20), "t", closed=False)
    _trafo(net, 10, 29)
    net.trafo["leakage_reactance_ratio_hv"] = 0.4
    net["trafo_characteristic_table"] = pd.DataFrame(
        {
            "id_characteristic": 0,
            "step": [0, 1],
            "voltage_ratio": [1, 1.02],
            "angle_deg": [0, 0.7],
            "vk_percent": [12, 12.6],
            "vkr_percent": [0.3, 0.33],
        }
    )
    _trafo3w(net, 11, 20, 30, tap_side="mv", tap_pos=-2, shift_lv_degree=30)
    _trafo3w(net, 12, 23, 32, tap_side="hv", tap_pos=3, tap_at_star_point=True, shift_mv_degree=1)
    idle = _trafo3w(net, 10, 22, 31, tap_side="mv", tap_pos=1, tap_at_star_point=True)
    pp.create_switch(net, 31, idle, "t3", closed=False)


def _add_injections(net):
    pp.create_ext_grid(net, 10, vm_pu=1.02, va_degree=5, max_p_mw=500, min_p_mw=-100)
    pp.create_gen(net, 12, 100, vm_pu=1.01, scaling=0.9, min_p_mw=20, max_p_mw=160)
    pp.create_gen(net, 22, 15, vm_pu=1.0, controllable=False, index=4)
    pp.create_gen(net, 11, 50, in_service=False, index=5)
    pp.create_sgen(net, 23, 20, 3, scaling=0.5)
    pp.create_sgen(net, 31, 4, controllable=True, min_p_mw=0, max_p_mw=9)
    pp.create_storage(net, 30, 3, 10, q_mvar=1, controllable=True, min_p_mw=-5, max_p_mw=4)
    pp.create_storage(net, 24, -2, 10, scaling=0.5)
    for bus, p_mw in {11: 60, 20: 70, 21: 30, 22: 40, 24: 35, 31: 12, 32: 14, 29: 9}.items():
        pp.create_load(net, bus, p_mw, p_mw / 5, scaling=1.1)
    pp.create_load(net, 20, -8, -1)
    pp.create_load(net, 21, 500, in_service=False)
    pp.create_motor(net, 32, 2, 0.85, efficiency_percent=92, loading_percent=80, scaling=0.9)
    pp.create_shunt(net, 21, -6, p_mw=0.1, vn_kv=115, step=2, max_step=3)
    pp.create_ward(net, 11, 5, 1, 2, -3)
    pp.create_xward(net, 24, -4, 1, 1.5, 2, r_ohm=2, x_ohm=40, vm_pu=1.01)
    pp.create_dcline(net, 10, 22, 25, 2, 0.4, 1.02, 1.0, max_p_mw=60)
    pp.create_dcline(net, 12, 11, -10, 1, 0.2, 1.01, 1.015)
    pp.create_poly_cost(net, 0, "gen", 20, cp0_eur=100, cp2_eur_per_mw2=0.05)
    pp.create_poly_cost(net, 0, "storage", -7)
    pp.create_pwl_cost(net, 0, "ext_grid", [[-100, 0, 10], [0, 200, 30], [200, 500, 45]])


def every_element_net():
    """A meshed net with each sort of element that desim models, and gaps in its indices."""
    net = pp.create_empty_network("every element", f_hz=60, sn_mva=50)
    levels_kv = {220: (12, 10, 11), 110: (20, 21, 22, 23, 24, 29), 20: (30, 31, 32)}
    for kv, buses in levels_kv.items():
        for bus in buses:
            place = (bus, bus % 10)
            pp.create_bus(net, kv, index=bus, in_service=bus != 29, zone=f"{kv} kV", geodata=place)
    _add_lines(net)
    _add_transformers(net)
    _add_injections(net)
    return net
