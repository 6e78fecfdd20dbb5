//! Tests of real daemons in network namespaces. They need root, and nothing in them has a route to the outside.

mod field;
mod ip;
mod lab;
