//! Opening a port.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use anyhow::Context as _;
use tokio::net::{TcpListener, TcpSocket};

const BACKLOG: u32 = 1024;

/// Parses `HOST:PORT`, or `:PORT` for every interface.
pub fn listen_address(text: &str) -> Result<SocketAddr, &'static str> {
    let address = match text.rsplit_once(':') {
        Some(("", port)) => format!("[::]:{port}"),
        Some(("localhost", port)) => format!("127.0.0.1:{port}"),
        _ => text.to_owned(),
    };
    address.parse().map_err(
        |_| "write an IP address and a port, such as 127.0.0.1:8080, or :8080 for every interface",
    )
}

/// Opens the port of the flag `--NAME-listen`. `[::]` takes IPv4 too, or alone where there is no IPv6.
pub fn listen(name: &str, address: SocketAddr) -> anyhow::Result<TcpListener> {
    let bound = bind(address).or_else(|error| {
        let lacks_ipv6 =
            address.ip() == Ipv6Addr::UNSPECIFIED && error.kind() != ErrorKind::AddrInUse;
        if lacks_ipv6 { bind((Ipv4Addr::UNSPECIFIED, address.port()).into()) } else { Err(error) }
    });
    let listener = bound
        .with_context(|| format!("cannot listen on {address}: choose another --{name}-listen"))?;
    tracing::info!(listener = name, address = %listener.local_addr()?, "listening");
    Ok(listener)
}

fn bind(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}
