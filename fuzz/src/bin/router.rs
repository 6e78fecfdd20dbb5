//! Routers fed with frames: made up, and their own with alterations. This reaches every decoder of `mesh-proto`.

#![no_main]

use libfuzzer_sys::arbitrary::Unstructured;
use mesh_fuzz::mesh::Mesh;

/// Some dozens of steps. Longer inputs are slower, and reach nothing more.
const LONGEST: usize = 512;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut input = Unstructured::new(&bytes[..bytes.len().min(LONGEST)]);
    let mut mesh = Mesh::new(input.ratio(1, 8).unwrap_or(false));
    while !input.is_empty()
        && let Ok(step) = input.arbitrary()
    {
        mesh.take(step);
    }
    mesh.finish();
});
