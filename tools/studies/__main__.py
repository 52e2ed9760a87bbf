from tools.sections import run_sections
from tools.studies import fresh, paper

run_sections("tools/study", (paper.claims, paper.readings, paper.standard, fresh.comparison, fresh.untuned))
