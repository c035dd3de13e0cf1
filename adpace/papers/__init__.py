"""The experiments of three papers, run on any log. docs/explanation/papers.md has their results."""
