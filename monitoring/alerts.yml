# Alert rules for meshd.
groups: []
