"""What `margeff` and `margins` are taken on, and the caveats that go with them."""
