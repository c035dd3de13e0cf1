"""The pacers, one a file. A class here that has a `name` is found with no other edit."""
