"""The Faust agents, their topics, the local broker and the live page."""
