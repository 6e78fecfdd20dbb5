//! Runs many real routers on a network map, in virtual time.
