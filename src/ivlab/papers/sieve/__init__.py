"""The coverage of `sieve_iv`'s bands. It has no published numbers to score."""
