"""A customer's own pages: what is asked of them, what they consent to, and what they earn."""

from gridtender.console.portal import answers, availability, choices, home, notices

urlpatterns = [
    pattern
    for module in (home, answers, availability, notices, choices)
    for pattern in module.urlpatterns
]
