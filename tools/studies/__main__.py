from tools.sections import run_sections
from tools.studies import fit, fresh, paper

_PAPER = (paper.claims, paper.feedback, paper.readings, paper.standard, fit.search, fit.fitted, fit.fitted_placebo)
run_sections("tools/study", (*_PAPER, fresh.densities, fresh.within_the_standard, fresh.parts, fresh.disturbed))
