//! Tests of real daemons.
