"""The Faust agents, their topics and the local broker. It imports `producers` and `pacer`."""
