"""From whatever the caller gave to a Graph. `loading` is the way in."""
