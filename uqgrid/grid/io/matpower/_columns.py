"""The names that MATPOWER's ``idx_`` functions give to columns and codes."""


def _run(first: int, names: str) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# In the order in which each function returns them, which is not always that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": _run(1, "PQ PV REF NONE")
    | _run(1, "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _run(14, "LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _run(1, "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _run(14, "PF QF PT QT MU_SF MU_ST")
    | _run(12, "ANGMIN ANGMAX")
    | _run(20, "MU_ANGMIN MU_ANGMAX"),
    "idx_gen": _run(1, "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _run(22, "MU_PMAX MU_PMIN MU_QMAX MU_QMIN")
    | _run(11, "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"),
    "idx_cost": _run(1, "PW_LINEAR POLYNOMIAL") | _run(1, "MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_ct": _run(1, "CT_LABEL CT_PROB CT_TABLE")
    | _run(1, "CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _run(4, "CT_ROW CT_COL CT_CHGTYPE")
    | _run(1, "CT_REP CT_REL CT_ADD")
    | _run(7, "CT_NEWVAL")
    | _run(7, "CT_TLOAD CT_TAREALOAD")
    | _run(1, "CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ")
    | _run(4, "CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P")
    | _run(9, "CT_TGENCOST CT_TAREAGENCOST")
    | {"CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
}
