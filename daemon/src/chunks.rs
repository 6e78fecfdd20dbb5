//! Bulk bytes as chunks, on the control socket and on sessions alike.
//!
//! A chunk is a big-endian `u32` length and then that many bytes. An empty one marks the end, so a stream that
//! was cut short is never taken for a whole one.

use std::io;

use mesh_control::MAX_CHUNK;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

pub(crate) async fn read(from: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let length = from.read_u32().await? as usize;
    if length > MAX_CHUNK {
        return Err(io::Error::new(
            io::ErrorKind::InvalidData,
            "oversized chunk",
        ));
    }
    let mut chunk = vec![0; length];
    from.read_exact(&mut chunk).await?;
    Ok(chunk)
}

pub(crate) async fn write(to: &mut (impl AsyncWrite + Unpin), chunk: &[u8]) -> io::Result<()> {
    let length = (chunk.len() as u32).to_be_bytes();
    to.write_all(&[&length, chunk].concat()).await
}

/// Passes chunks on, up to and with the one that marks the end.
pub(crate) async fn relay(
    from: &mut (impl AsyncRead + Unpin),
    to: &mut (impl AsyncWrite + Unpin),
) -> io::Result<()> {
    loop {
        let chunk = read(from).await?;
        write(to, &chunk).await?;
        if chunk.is_empty() {
            return Ok(());
        }
    }
}
