"""Sessions, jobs and evaluations on Ray. All but `joining` need its `join` first."""
