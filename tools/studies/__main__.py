from tools.sections import run_sections
from tools.studies import coordination, fit, fresh, paper

_PAPER = (paper.claims, paper.feedback, paper.readings, paper.standard, fit.search, fit.fitted, fit.fitted_placebo)
_FRESH = (fresh.densities, fresh.within_the_standard, fresh.parts, fresh.disturbed)
run_sections("tools/study", (*_PAPER, *_FRESH, coordination.coordination))
