"""MATPOWER's names for the columns of its matrices."""

BUS_COLUMNS = (
    *("BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "BUS_AREA", "VM", "VA", "BASE_KV", "ZONE"),
    *("VMAX", "VMIN", "LAM_P", "LAM_Q", "MU_VMAX", "MU_VMIN"),
)
BRANCH_COLUMNS = (
    *("F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "RATE_A", "RATE_B", "RATE_C", "TAP", "SHIFT"),
    *("BR_STATUS", "ANGMIN", "ANGMAX", "PF", "QF", "PT", "QT", "MU_SF", "MU_ST"),
    *("MU_ANGMIN", "MU_ANGMAX"),
)
GEN_COLUMNS = (
    *("GEN_BUS", "PG", "QG", "QMAX", "QMIN", "VG", "MBASE", "GEN_STATUS", "PMAX", "PMIN"),
    *("PC1", "PC2", "QC1MIN", "QC1MAX", "QC2MIN", "QC2MAX", "RAMP_AGC", "RAMP_10", "RAMP_30"),
    *("RAMP_Q", "APF", "MU_PMAX", "MU_PMIN", "MU_QMAX", "MU_QMIN"),
)
SUMMED = ("PG", "PMAX", "PMIN")  # over the generators at each bus
COLUMNS = {"bus": BUS_COLUMNS, "branch": BRANCH_COLUMNS, "gen": GEN_COLUMNS}
TOPOLOGY = {"F_BUS", "T_BUS", "BR_STATUS", "BUS_I", "BUS_TYPE"}

# What the functions that define those names return, in order.
DEFINED_BY = {
    "idx_bus": ("PQ", "PV", "REF", "NONE", *BUS_COLUMNS),
    "idx_gen": (*GEN_COLUMNS[:10], *GEN_COLUMNS[21:], *GEN_COLUMNS[10:21]),
    "idx_brch": (
        *BRANCH_COLUMNS[:11],
        *BRANCH_COLUMNS[13:19],
        *BRANCH_COLUMNS[11:13],
        *BRANCH_COLUMNS[19:],
    ),
}


def not_of_buses() -> dict[str, str]:
    """For each column that is no attribute of a bus, what it is instead."""
    generators = (
        "is a column of the generators (mpc.gen), of which only PG, PMAX and PMIN are summed by "
        "bus. Add it up for each bus, and give that table with --values."
    )
    branches = (
        "is a column of the branches (mpc.branch), not an attribute of the buses. "
        "Name a bus column such as PD, or give a file with --values."
    )
    solved = "only a solved case has. Solve it and write it out with savecase."
    return {
        **dict.fromkeys(GEN_COLUMNS, generators),
        **dict.fromkeys(BRANCH_COLUMNS, branches),
        **dict.fromkeys(BUS_COLUMNS[13:], solved),
    }
