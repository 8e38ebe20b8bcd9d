"""Zero tests, signs, tidy forms and time budgets. Nothing here knows any epidemiology."""
