"""Lists each table and column of pandapower's format as modelled, noted, refused or without bearing.

A table or a column that is not named here is noted too, so that a later format cannot add something in silence.
"""

from recoord.formats.imports.findings import Findings
from recoord.formats.imports.pandapower.element import Element
from recoord.formats.imports.pandapower.file import NetworkFile
from recoord.protection.names import listed

_DIRECT_CURRENT = "bus_dc line_dc source_dc load_dc vsc vsc_stacked vsc_bipolar b2b_vsc bi_vsc dcline"
REFUSED_TABLES = (*_DIRECT_CURRENT.split(), "ward", "xward", "tcsc")
_NOTED_TABLES = {
    "svc": "Left out: compensators (svc), whose current is in no relay's load",
    "ssc": "Left out: compensators (ssc), whose current is in no relay's load",
    "controller": "Left out: controllers",
    "protection": "Left out: the file's own protection devices",
}
_TABLES_WITHOUT_BEARING = """measurement pwl_cost poly_cost group substation loadcases bus_geodata line_geodata
    characteristic trafo_characteristic_table trafo_characteristic_spline shunt_characteristic_table
    shunt_characteristic_spline q_capability_curve_table q_capability_characteristic output_writer"""

_POWER = "bus p_mw q_mvar sn_mva scaling max_p_mw min_p_mw max_q_mvar min_q_mvar"
_PHASES = "bus scaling sn_mva p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
_MODELLED = {
    "bus": "vn_kv",
    "ext_grid": "bus vm_pu s_sc_max_mva s_sc_min_mva rx_max rx_min x0x_max x0x_min r0x0_max r0x0_min",
    "line": """from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km max_i_ka df parallel endtemp_degree
        r0_ohm_per_km x0_ohm_per_km c0_nf_per_km""",
    "trafo": """hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent shift_degree vector_group parallel df
        vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial xn_ohm rn_ohm""",
    "trafo3w": """hv_bus mv_bus lv_bus sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv vk_hv_percent
        vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent shift_mv_degree shift_lv_degree
        vector_group vk0_hv_percent vk0_mv_percent vk0_lv_percent vkr0_hv_percent vkr0_mv_percent vkr0_lv_percent""",
    "impedance": "from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu sn_mva rft0_pu xft0_pu rtf0_pu xtf0_pu",
    "switch": "bus element et closed z_ohm in_ka",
    "load": _POWER,
    "asymmetric_load": _PHASES,
    "motor": "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
    "shunt": "bus p_mw q_mvar vn_kv step max_step",
    "storage": f"{_POWER} k",
    "sgen": f"{_POWER} k rx current_source generator_type lrc_pu max_ik_ka kappa xdss_pu rdss_ohm",
    "asymmetric_sgen": f"{_PHASES} sn_a_mva sn_b_mva sn_c_mva k",
    "gen": f"{_POWER} vn_kv xdss_pu rdss_ohm cos_phi pg_percent",
}
_VOLTAGE_DEPENDENT = (
    "const_z_percent const_i_percent const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent"
)
_POWER_STATION = "A power station unit is a generator and a transformer, each with its own correction in place of K_S"
_OF_TRANSFORMERS = {
    "pfe_kw i0_percent": "Left out: transformers' magnetising current",
    "tap_dependency_table tap_dependent_impedance": "An impedance that depends on the tap is its nominal one",
}
_NOTED = {
    "load": {_VOLTAGE_DEPENDENT: "A load that depends on voltage takes constant power"},
    "line": {"g_us_per_km g0_us_per_km": "Left out: lines' leakage"},
    "trafo": _OF_TRANSFORMERS | {"power_station_unit pt_percent": f"{_POWER_STATION} (power_station_unit)"},
    "trafo3w": _OF_TRANSFORMERS | {"power_station_unit": f"{_POWER_STATION} (power_station_unit)"},
    "impedance": {"gf_pu bf_pu gt_pu bt_pu gf0_pu bf0_pu gt0_pu bt0_pu": "Left out: the shunt parts of impedances"},
    "motor": {"pn_mech_mw": "Left out: motors' fault infeed"},
    "shunt": {"step_dependency_table": "A shunt's steps are equal, whatever its table says"},
    "gen": {
        "power_station_trafo": f"{_POWER_STATION} (power_station_trafo)",
        "slack": "A gen that is the slack is a generator, and no source",
    },
}
"""For each table, these columns are not modelled, and the text is noted if one of them is set."""
_WITHOUT_BEARING = {
    "names and places": """name type std_type zone geo in_service description subnet voltLvl substation profile
        phys_type chr_name for_name pf_name pf_converged sernum folder_id substat equipment section_idx line_idx""",
    "dispatch": """controllable slack_weight vm_pu va_degree max_vm_pu min_vm_pu max_p_mw min_p_mw max_q_mvar min_q_mvar
        max_loading_percent soc_percent min_e_mwh max_e_mwh efficiency_percent self-discharge_percent_per_day p_disp_mw
        id_q_capability_characteristic reactive_capability_curve curve_style""",
    "ratings that other columns make needless": """sn_mva sn_a_mva sn_b_mva sn_c_mva cos_phi cos_phi_n
        efficiency_n_percent lrc_pu vn_kv rx current_source""",
    "taps, which IEC 60909 takes as nominal": """tap_side tap_neutral tap_min tap_max tap_step_percent tap_step_degree
        tap_pos tap_changer_type tap_phase_shifter tap_at_star_point tap2_side tap2_neutral tap2_min tap2_max
        tap2_step_percent tap2_step_degree tap2_pos tap2_changer_type id_characteristic_table oltc autoTap autoTapSetp
        autoTapSide tap_set_vm_pu""",
    "where cim2pp found the element": """origin_id origin_class origin_profile cim_topnode diagram Busbar_id Busbar_name
        ConnectivityNodeContainer_id EquipmentContainer_id Substation_id GeographicalRegion_id GeographicalRegion_name
        SubGeographicalRegion_id SubGeographicalRegion_name terminal terminal_bus terminal_element terminal_from
        terminal_to terminal_hv terminal_mv terminal_lv PowerTransformerEnd_id_hv PowerTransformerEnd_id_mv
        PowerTransformerEnd_id_lv tapchanger_class tapchanger_id tapchanger2_class tapchanger2_id""",
    "cim2pp's dispatch, and limits beside a transformer's rating": """p_mw q_mvar referencePriority governorSCD
        sVCControlMode RegulatingControl.enabled RegulatingControl.mode RegulatingControl.targetValue
        CurrentLimit.value_hv CurrentLimit.value_mv CurrentLimit.value_lv OperationalLimitType.limitType_hv
        OperationalLimitType.limitType_mv OperationalLimitType.limitType_lv OperationalLimitType.acceptableDuration_hv
        OperationalLimitType.acceptableDuration_mv OperationalLimitType.acceptableDuration_lv""",
    "the temperature in service": "alpha temperature_degree_celsius",
}
_MOST_NAMED = 12


def is_known_table(table: str) -> bool:
    known = (*_MODELLED, *REFUSED_TABLES, *_NOTED_TABLES, *_TABLES_WITHOUT_BEARING.split())
    return table in known or table.startswith(("res_", "_"))


def known_columns(table: str) -> set[str]:
    """Return all the columns that recoord knows in a table that is modelled."""
    texts = (_MODELLED[table], *_NOTED.get(table, {}), *_WITHOUT_BEARING.values())
    return {column for text in texts for column in text.split()}


def note_the_rest(file: NetworkFile, findings: Findings) -> None:
    """Note or refuse all that the file has and the study will not have."""
    for table in REFUSED_TABLES:
        if numbers := [str(row.number) for row in file.table(table) if row.in_service]:
            findings.faults.append(
                f"{table} {listed(numbers, 8)}: cannot be imported; replace it, or take it out of service"
            )
    for table, text in _NOTED_TABLES.items():
        findings.assume(text, sum(row.in_service for row in file.table(table)))
    unknown = [table[:40] for table in file.table_names if not is_known_table(table) and file.has_rows(table)]
    for table in _MODELLED:
        rows = [row for row in file.table(table) if row.in_service]
        for columns, text in _NOTED.get(table, {}).items():
            findings.assume(text, sum(any(_is_set(row, column) for column in columns.split()) for row in rows))
        others = (rows[0].values.keys() if rows else set()) - known_columns(table)
        unknown += [f"{table}.{name[:40]}" for name in sorted(others) if any(_is_set(row, name) for row in rows)]
    findings.assume(f"Left out, as recoord does not know them: {listed(unknown, _MOST_NAMED)}", len(unknown))


def _is_set(row: Element, column: str) -> bool:
    value = row.values.get(column)
    return value is not None if column == "power_station_trafo" else bool(value)
