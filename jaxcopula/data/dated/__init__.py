"""From a dated record to independent events: storms, annual maxima and spells."""
