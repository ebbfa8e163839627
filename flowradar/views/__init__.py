"""The report, the live page, drawings of graphs and plots of ports."""
