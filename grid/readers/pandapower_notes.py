"""What a pandapower file says and the flow does not follow, with the elements named."""

from collections.abc import Callable, Iterator
from functools import partial

from grid.readers.pandapower_files import Row, Tables
from grid.readers.pandapower_taps import CHANGERS, is_ignored
from grid.validation import listed

HONOURED_OPTIONS = (
    *("calculate_voltage_angles", "consider_line_temperature", "enforce_p_lims", "enforce_q_lims"),
    *("neglect_open_switch_branches", "switch_rx_ratio", "trafo_model", "voltage_depend_loads"),
)
# These say how pandapower finds its result, or concern only what is refused or warned of anyway.
HARMLESS_OPTIONS = (
    *("algorithm", "check_connectivity", "copy_constraints_to_ppc", "init", "init_results"),
    *("init_va_degree", "init_vm_pu", "lightsim2grid", "max_iteration", "numba", "only_v_results"),
    *("permc_spec", "recycle", "run_control", "tdpf_delay_s", "tdpf_update_r_theta"),
    *("tolerance_mva", "trafo3w_losses", "use_umfpack", "v_debug"),
)
# Any other option is followed only while it is off.
FOLLOWED_VALUES = {"ac": True, "mode": "pf", "trafo_loading": "current"}
VOLTAGE_DEPENDENCE = [f"const_{law}{of}_percent" for law in "zi" for of in ("", "_p", "_q")]
LEAKAGE_RATIOS = ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv")

Check = tuple[str, tuple[str, ...], Callable[[Row], object]]


def notes(tables: Tables) -> Iterator[str]:
    if unfollowed := list(_unfollowed(tables.options)):
        yield listed("These user_pf_options are not followed", unfollowed)
    for note, names, applies in _checks(tables.options):
        if rows := [row for name in names for row in tables.in_service(name) if applies(row)]:
            yield listed(note, rows)


def _unfollowed(options: Row) -> Iterator[str]:
    for name in options.cells:
        value = options.get(name)
        differs = value != FOLLOWED_VALUES[name] if name in FOLLOWED_VALUES else value
        if value is not None and differs and name not in HONOURED_OPTIONS + HARMLESS_OPTIONS:
            yield "".join(filter(str.isprintable, f"{name!s:.40}={value!s:.20}"))


def _checks(options: Row) -> Iterator[Check]:
    if options.flag("voltage_depend_loads", True):
        yield (
            "Voltage-dependent loads are taken at constant power",
            ("load",),
            lambda row: any(map(row.get, VOLTAGE_DEPENDENCE)),
        )
    for changer in CHANGERS:
        yield (
            f"{changer}_pos is ignored, as in pandapower, for lack of a {changer}_changer_type, "
            "or of its table, side, neutral or step",
            ("trafo",),
            partial(is_ignored, changer=changer),
        )
    yield (
        "tap_dependent_impedance and tap2_dependency_table are not applied",
        ("trafo",),
        lambda row: row.get("tap_dependent_impedance") or row.get("tap2_dependency_table"),
    )
    if options.get("trafo_model") != "pi":
        yield (
            "Leakage ratios are not applied; each winding has half",
            ("trafo",),
            lambda row: any(row.number(column, 0.5) != 0.5 for column in LEAKAGE_RATIOS),
        )
    yield "Controllers are not run; taps and powers stay as saved", ("controller",), bool
    if options.flag("enforce_q_lims", False):
        yield (
            "min_q_mvar and max_q_mvar are used in place of the reactive_capability_curve",
            ("gen", "sgen"),
            lambda row: row.flag("reactive_capability_curve", False),
        )
    if options.flag("consider_line_temperature", False):
        yield (
            "The temperature has no effect, as in pandapower, because alpha is blank",
            ("line",),
            lambda row: _is_heated(row) and "alpha" in row.cells and row.get("alpha") is None,
        )
    else:
        yield (
            "The temperature is ignored, as in pandapower, without consider_line_temperature",
            ("line",),
            _is_heated,
        )


def _is_heated(line: Row) -> bool:
    return line.get("temperature_degree_celsius", 20) != 20
