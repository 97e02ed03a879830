//! A recipe's program, running on this machine.

use std::fs;
use std::net::TcpStream;
use std::process::Command;
use std::sync::LazyLock;

use axum::Router;
use tokio::net::TcpListener;

use super::kubelet::Container;
use crate::site::Site;
use crate::support::{Daemon, block_on, eventually, free_port, http, send};

/// Where a proxy's manifest expects the service behind it.
const SERVICE_PORT_IN_MANIFESTS: u64 = 8080;

/// The port of a service that answers every request with 200.
pub static SERVICE_PORT: LazyLock<u16> = LazyLock::new(|| {
    block_on(async {
        let listener = TcpListener::bind(("127.0.0.1", free_port())).await.unwrap();
        let port = listener.local_addr().unwrap().port();
        tokio::spawn(axum::serve(listener, Router::new().fallback(async || ())).into_future());
        port
    })
});

pub struct Server {
    port: u16,
    _daemon: Daemon,
    _container: Option<Container>,
}

impl Server {
    /// `command` must listen on `port`.
    pub fn start(site: &Site, command: Command, port: u16) -> Self {
        let mut daemon = site.sandbox.start(command);
        eventually("the program to listen", || {
            assert!(daemon.is_running(), "the program has ended");
            TcpStream::connect(("127.0.0.1", port))
        });
        Self { port, _daemon: daemon, _container: None }
    }

    /// Runs `program` with the container's arguments and variables. In its configuration, which is the
    /// argument that is a path, only the paths, the ports and the address to listen on are changed.
    pub fn in_container(site: &Site, mut program: Command, container: Container) -> Self {
        let port = free_port();
        let file = container.arguments().find(|argument| argument.starts_with('/')).unwrap();
        let mut config = container.with_local_paths(&container.read(file));
        assert!(config.contains("0.0.0.0"), "{file} cannot be kept to the loopback address");
        config = config.replace("0.0.0.0", "127.0.0.1");
        let own_port = container.spec["ports"][0]["containerPort"].as_u64().unwrap();
        for (from, to) in [(own_port, port), (SERVICE_PORT_IN_MANIFESTS, *SERVICE_PORT)] {
            for before in ["127.0.0.1:", "port_value: "] {
                config = config.replace(&format!("{before}{from}"), &format!("{before}{to}"));
            }
        }
        fs::write(container.path(file), config).unwrap();

        program.args(container.arguments().map(|argument| container.with_local_paths(argument)));
        program.envs(container.variables());
        Self { _container: Some(container), ..Self::start(site, program, port) }
    }

    /// Starts an upload to the repository `wallet`. A proxy passes on any request, so one serves for all.
    pub fn admits(&self, token: Option<&str>) -> bool {
        let mut request =
            http().post(format!("http://127.0.0.1:{}/v2/wallet/blobs/uploads/", self.port));
        if let Some(token) = token {
            request = request.bearer_auth(token);
        }
        let reply = send(request).unwrap();
        assert!([200, 202, 401, 403].contains(&reply.status), "the program answered {reply:?}");
        reply.status < 300
    }
}
