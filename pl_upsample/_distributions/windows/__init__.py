"""What ``Grid.around``, ``Grid.covering`` and the warnings ask of a distribution."""
