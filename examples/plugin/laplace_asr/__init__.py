"""A model, a recipe and a corpus layout that artasr finds by their entry points.

pip install examples/plugin
artasr train experiment=laplace data=table data.root=DIR trainer=cpu_ranks output=run
"""
