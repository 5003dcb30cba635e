"""Timings of fuzzyjax beside its peers, through the public interface and after checking that both agree."""
