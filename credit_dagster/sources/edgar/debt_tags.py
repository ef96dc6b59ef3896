"""The XBRL tags for debt, and for the other liabilities that bound it."""

Kinds = tuple[tuple[str, ...], ...]
"""Separate kinds of debt, each with the tags that mean it, the widest first."""

OWN_CURRENT, OWN_NONCURRENT, OWN_UNCLASSIFIED = "OwnDebtCurrent", "OwnDebtNoncurrent", "OwnDebt"
"""These stand for the sums of a firm's own tags, which only a filing's instance has."""
WITH_LEASES_CURRENT, WITH_LEASES = (
    "LongTermDebtAndCapitalLeaseObligationsCurrent",
    "LongTermDebtAndCapitalLeaseObligations",
)
ALL_CURRENT = ("DebtCurrent", "CurrentBorrowingsAndCurrentPortionOfNoncurrentBorrowings")
BORROWINGS = ("ShortTermBorrowings", "ShorttermBorrowings")
BORROWING_KINDS: Kinds = (
    ("CommercialPaper",),
    ("ShortTermBankLoansAndNotesPayable", "NotesPayableToBankCurrent"),
    ("LinesOfCreditCurrent",),
    ("OtherShortTermBorrowings", "ShortTermNonBankLoansAndNotesPayable"),
    ("WarehouseAgreementBorrowings", "SecuritiesSoldUnderAgreementsToRepurchase"),
)
MATURITIES = (
    "LongTermDebtCurrent",
    WITH_LEASES_CURRENT,
    "CurrentPortionOfLongtermBorrowings",
)
MATURITY_KINDS: Kinds = (
    ("NotesAndLoansPayableCurrent", "NotesPayableCurrent", "SeniorNotesCurrent", "UnsecuredDebtCurrent"),
    ("ConvertibleDebtCurrent", "ConvertibleNotesPayableCurrent", "ConvertibleSubordinatedDebtCurrent"),
    ("SecuredDebtCurrent", "LoansPayableCurrent", "LoansPayableToBankCurrent"),
    (OWN_CURRENT,),
    ("OtherLongTermDebtCurrent", "OtherNotesPayableCurrent", "NotesPayableRelatedPartiesClassifiedCurrent"),
)
NONCURRENT = (
    "LongTermDebtNoncurrent",
    WITH_LEASES,
    "NoncurrentPortionOfNoncurrentBorrowings",
    "LongtermBorrowings",
)
NONCURRENT_KINDS: Kinds = (
    ("LongTermNotesAndLoans", "UnsecuredLongTermDebt", "LongTermNotesPayable", "SeniorLongTermNotes"),
    ("ConvertibleDebtNoncurrent", "ConvertibleLongTermNotesPayable", "ConvertibleSubordinatedDebtNoncurrent"),
    ("SecuredLongTermDebt", "LongTermLoansPayable", "LongTermLoansFromBank"),
    ("LongTermLineOfCredit",),
    (OWN_NONCURRENT,),
    ("SubordinatedLongTermDebt", "JuniorSubordinatedLongTermNotes"),
    ("OtherLongTermDebtNoncurrent", "OtherLongTermNotesPayable", "NotesPayableRelatedPartiesNoncurrent"),
)
LONG_TERM_WITH_MATURITIES = (
    "LongTermDebtAndCapitalLeaseObligationsIncludingCurrentMaturities",
    "LongTermDebt",
)
EVERYTHING = ("DebtLongtermAndShorttermCombinedAmount", "DebtAndCapitalLeaseObligations", "Borrowings")
FACE = ("DebtInstrumentCarryingAmount",)
UNCLASSIFIED_KINDS: Kinds = (
    ("SeniorNotes", "NotesAndLoansPayable", "NotesPayable"),
    ("UnsecuredDebt",),
    ("SecuredDebt", "NonRecourseDebt"),
    ("LineOfCredit",),
    ("LoansPayable", "LoansPayableToBank", "NotesPayableToBank"),
    ("ConvertibleDebt", "ConvertibleNotesPayable"),
    ("SubordinatedDebt", "JuniorSubordinatedNotes"),
    ("OtherNotesPayable",),
    (OWN_UNCLASSIFIED,),
)
CURRENT_OTHER_THAN_DEBT: Kinds = (
    ("AccountsPayableAndAccruedLiabilitiesCurrent", "AccountsPayableCurrent", "AccountsPayableTradeCurrent"),
    ("AccruedLiabilitiesCurrent",),
)
NONCURRENT_OTHER_THAN_DEBT: Kinds = (
    (
        "OtherLiabilitiesNoncurrent",
        "OtherAccruedLiabilitiesNoncurrent",
        "DeferredTaxAndOtherLiabilitiesNoncurrent",
    ),
    ("DeferredIncomeTaxLiabilitiesNet", "DeferredTaxLiabilitiesNoncurrent"),
    ("OperatingLeaseLiabilityNoncurrent", "DeferredRentCreditNoncurrent"),
    ("FinanceLeaseLiabilityNoncurrent", "CapitalLeaseObligationsNoncurrent"),
    ("ContractWithCustomerLiabilityNoncurrent", "DeferredRevenueNoncurrent"),
    ("AccruedIncomeTaxesNoncurrent", "LiabilityForUncertainTaxPositionsNoncurrent"),
    (
        "PensionAndOtherPostretirementDefinedBenefitPlansLiabilitiesNoncurrent",
        "DeferredCompensationLiabilityClassifiedNoncurrent",
    ),
    ("AssetRetirementObligationsNoncurrent",),
    ("BusinessCombinationContingentConsiderationLiabilityNoncurrent",),
    ("DerivativeLiabilitiesNoncurrent",),
)
UNCLASSIFIED_OTHER_THAN_DEBT: Kinds = (
    (
        "AccountsPayableAndAccruedLiabilitiesCurrentAndNoncurrent",
        "AccountsPayableCurrentAndNoncurrent",
        "AccountsPayableAndOtherAccruedLiabilities",
    ),
    ("OtherLiabilities",),
    ("DividendsPayableCurrentAndNoncurrent",),
)
IFRS_CURRENT_KINDS: Kinds = (
    ("CurrentBondsIssuedAndCurrentPortionOfNoncurrentBondsIssued",),
    ("CurrentNotesAndDebenturesIssuedAndCurrentPortionOfNoncurrentNotesAndDebenturesIssued",),
    ("CurrentCommercialPapersIssuedAndCurrentPortionOfNoncurrentCommercialPapersIssued",),
    ("CurrentLoansReceivedAndCurrentPortionOfNoncurrentLoansReceived",),
)
IFRS_NONCURRENT_KINDS: Kinds = (
    ("NoncurrentPortionOfNoncurrentBondsIssued",),
    ("NoncurrentPortionOfNoncurrentNotesAndDebenturesIssued",),
    ("NoncurrentPortionOfNoncurrentLoansReceived",),
)
IFRS_TOTALS = {
    "CurrentPortionOfLongtermBorrowings": IFRS_CURRENT_KINDS,
    "LongtermBorrowings": IFRS_NONCURRENT_KINDS,
}
"""By the taxonomy, each includes those kinds. Some firms use it for their bank loans alone."""
KINDS = (
    *IFRS_CURRENT_KINDS,
    *IFRS_NONCURRENT_KINDS,
    *UNCLASSIFIED_OTHER_THAN_DEBT,
    *BORROWING_KINDS,
    *MATURITY_KINDS,
    *NONCURRENT_KINDS,
    *UNCLASSIFIED_KINDS,
    *CURRENT_OTHER_THAN_DEBT,
    *NONCURRENT_OTHER_THAN_DEBT,
)
TOTALS = (
    ALL_CURRENT,
    BORROWINGS,
    MATURITIES,
    NONCURRENT,
    LONG_TERM_WITH_MATURITIES,
    EVERYTHING,
    FACE,
)
TAGS = {tag for tags in (*KINDS, *TOTALS) for tag in tags}
