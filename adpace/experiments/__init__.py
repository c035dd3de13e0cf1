"""The experiments of three papers, run on any log. docs/papers.md has their results."""
