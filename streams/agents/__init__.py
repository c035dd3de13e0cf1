"""The auction, pacing and sink agents, and their Faust apps. Nothing below knows an agent."""
