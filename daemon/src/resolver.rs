//! Keeps the C library's resolver safe in a static build.

/// Has a static glibc look hosts up in `/etc/hosts` and DNS alone, whatever `/etc/nsswitch.conf` says.
///
/// Any other source is a plug-in that brings in the host's own glibc, and two versions of glibc in one process crash
/// it. Call this before any thread starts.
#[cfg(target_env = "gnu")]
#[expect(unsafe_code, reason = "no crate binds this function of glibc")]
pub(crate) fn avoid_plug_ins() {
    use std::ffi::{c_char, c_int};

    unsafe extern "C" {
        fn __nss_configure_lookup(database: *const c_char, sources: *const c_char) -> c_int;
    }
    if cfg!(target_feature = "crt-static") {
        // SAFETY: the signature is that of <nss.h>, and both strings end in NUL and live for ever.
        unsafe { __nss_configure_lookup(c"hosts".as_ptr(), c"files dns".as_ptr()) };
    }
}

/// Other C libraries have no plug-ins.
#[cfg(not(target_env = "gnu"))]
pub(crate) fn avoid_plug_ins() {}
