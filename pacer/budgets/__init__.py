"""Budgets beyond one campaign's day: longer ones, shared ones, and the hours in which they run.

`schedules` imports only the calendar, since a campaign is checked with it. The rest may import
the campaigns, the plan, tallies and rules, and no pacer.
"""
