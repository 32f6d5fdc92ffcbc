"""Warnings and notes: every code, and what it means for a verdict."""

from dataclasses import dataclass
from enum import Flag, auto


class Trait(Flag):
    """What a notice's code means for a study's result. A code with no trait is only a note."""

    WARNING = auto()
    DOUBT = auto()  # the result is not trusted, and cannot pass
    OF_A_TREND = auto()  # it ends once runs have looked as far out as a pass needs
    MENDED_BY_RUNS = auto()  # more runs may end it, so a study does not stop early on it
    NOT_FOR_RUNS = auto()  # only a change to the study or the model ends it
    ONE_SIDED = auto()  # it may hide risk but adds none, so a FAIL stands


_DOUBT = Trait.WARNING | Trait.DOUBT
_CODES = {
    Trait(0): """table_read tables_joined rows_left_out units_converted pending_runs cancelled_runs
        failure_reason response_missing missing_counted other_conditions rounded_output never_fails
        two_levels at_rest counted unexplained stray_run formula_only one_factor draws_held
        commands_confined checked_in_part far_failure formula_modelled scatter_by_condition
        effect_unchecked remote_runs arrays_not_kept crashes_ignored
        observed correlations_weakened mesh_error monte_carlo_loop sweep_loop no_spread sigma_unused
        shell_run tolerances_drawn helped help_dropped constant_changed names_changed cheap_failed
        cheap_cost by_element runs_made_again far_from_limits confirm_cost no_mismatch
        units_averaged parts_repeated field_modes years_as_conditions""",
    Trait.WARNING: """noise repeats_merged subset_fitted failed_runs runs_much_wider
        few_measurements only_counted coarse_rounding at_sigma_doubt benches_untied
        multiplier_ignored""",
    # These prevent a verdict only if the risk that they suggest would change it.
    Trait.WARNING | Trait.NOT_FOR_RUNS: "multiplied_mismatch solver_tolerance units_nonlinear",
    _DOUBT: """few_runs runs_outside_distribution condition_not_run scatter_not_normal
        rough_response count_disagrees no_model sweep old_reading confirmation_disagrees""",
    _DOUBT | Trait.ONE_SIDED: "all_runs_fail constant_response crash_region hidden_mode",
    _DOUBT | Trait.OF_A_TREND: "no_run_near_limit extrapolated",
    _DOUBT | Trait.OF_A_TREND | Trait.ONE_SIDED: "mean_outside_interval",
    _DOUBT | Trait.MENDED_BY_RUNS: "validation_failed trend_broken outlier runs_cover_little",
    _DOUBT | Trait.MENDED_BY_RUNS | Trait.ONE_SIDED: "constant_factor",
    _DOUBT | Trait.NOT_FOR_RUNS: """model_changed units_differ dummy_value few_distinct_values
        formula_undefined process_redrawn too_many_apart sign_differs coarse_output
        netlist_unchecked""",
    _DOUBT | Trait.NOT_FOR_RUNS | Trait.ONE_SIDED: """several_values missing_unexplained
        hidden_condition random_call mismatch_off no_effect process_off spread_dropped gave_up
        buckling_factors bench_not_varied ideal_devices""",
}
TRAITS = {code: traits for traits, codes in _CODES.items() for code in codes.split()}


@dataclass(frozen=True)
class Notice:
    """A warning or a note: a stable code for programs, and a sentence for people."""

    code: str
    message: str

    def has(self, trait: Trait) -> bool:
        return trait in TRAITS[self.code]

    def __str__(self) -> str:
        return self.message
