//! Two control planes, each with its own daemons, and a link to each server that a test can cut.

use super::{Daemon, Namespace, Page, Reach, Sandbox, Setup, Upstream};

/// One of the two. Its keys live in the namespace `auth`.
pub struct Site {
    pub controller: Daemon,
    pub server: Daemon,
    /// The server, as the other cluster reaches it. Its URL is the public one.
    pub link: Upstream,
    pub auth: Namespace,
    pub sandbox: Sandbox,
}

impl Site {
    /// Each may fetch from the other.
    pub fn pair() -> [Self; 2] {
        let [first, second] = [(); 2].map(|()| Upstream::start());
        let (to_second, to_first) = (second.grant("auth"), first.grant("auth"));
        std::thread::scope(|scope| {
            let first = scope.spawn(|| Self::start(first, &to_second));
            let second = Self::start(second, &to_first);
            [first.join().unwrap(), second]
        })
    }

    fn start(link: Upstream, grant: &str) -> Self {
        let sandbox = Sandbox::with(Setup { reach: Reach::WholeCluster, ..Setup::default() });
        let public_url = format!("--public-url={}", link.url);
        let site = Self {
            controller: sandbox.controller(&[&public_url, grant]),
            server: sandbox.server(&[&public_url]),
            auth: Namespace::named(&sandbox.cluster, "auth"),
            link,
            sandbox,
        };
        site.heal();
        site.server.wait_ready();
        site
    }

    /// The other cluster no longer reaches this one.
    pub fn cut(&self) {
        self.link.put_others(Page::Disconnect);
    }

    pub fn heal(&self) {
        self.link.put_others(Page::Relay(self.sandbox.public_url.clone()));
    }
}
