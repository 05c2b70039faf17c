"""From a config to a run folder: data, Lightning modules, recipes and evaluation."""
