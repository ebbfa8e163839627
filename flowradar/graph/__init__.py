"""Graph files: reading, subgraphs, overrides, checks and planning."""

from flowradar.graph.building import Graph
from flowradar.graph.library import builtin_graphs
from flowradar.graph.model import GraphError
from flowradar.graph.planning import plan_graph
from flowradar.graph.recipe import Recipe
from flowradar.graph.registry import Registry

__all__ = ["Graph", "GraphError", "Recipe", "Registry", "builtin_graphs", "plan_graph"]
