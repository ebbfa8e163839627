"""Finding people, and pointing a beam at each."""
