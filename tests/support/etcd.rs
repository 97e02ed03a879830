//! Pausing, backing up and restoring the etcd of a control plane that no other test uses.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use super::{Run, Sandbox, clean_up::clean_up, eventually};

const PROGRAMS: [&str; 2] = ["etcd", "kube-apiserver"];

pub struct Etcd<'a> {
    sandbox: &'a Sandbox,
}

impl<'a> Etcd<'a> {
    /// The sandbox must have [`super::Reach::WholeCluster`].
    pub fn of(sandbox: &'a Sandbox) -> Self {
        assert!(sandbox.has_own_cluster(), "this would break the other tests");
        Self { sandbox }
    }

    /// The API server runs on, and answers what it can from its own caches.
    pub fn pause(&self) {
        assert!(signal("STOP", &self.pid("etcd")));
    }

    pub fn resume(&self) {
        assert!(signal("CONT", &self.pid("etcd")));
    }

    pub fn back_up(&self) {
        self.pause();
        Command::new("cp").arg("-R").args([self.path("etcd"), self.path("backup")]).run().ok();
        self.resume();
    }

    /// Stops etcd and the API server, and starts them on the backup. It can be done once.
    pub fn restore(&self) {
        for program in PROGRAMS {
            let pid = self.pid(program);
            fs::remove_file(self.path(&format!("{program}.pid"))).unwrap();
            assert!(signal("KILL", &pid));
            eventually("the control plane to stop", || !signal("0", &pid));
        }
        fs::remove_dir_all(self.path("etcd")).unwrap();
        fs::rename(self.path("backup"), self.path("etcd")).unwrap();
        for program in PROGRAMS {
            let mut command = Command::new(self.path("bin").join(program));
            command.args(self.read(&format!("{program}.args")).lines());
            self.sandbox.cluster.restarted.lock().push(self.sandbox.start(command));
        }
        eventually("the API server to be back", || {
            self.sandbox.cluster.kubectl(&["get", "--raw", "/readyz"]).run().succeeded()
        });
    }

    pub fn revision(&self) -> u64 {
        let list = self.sandbox.cluster.api.get("/api/v1/namespaces?limit=1").unwrap();
        list["metadata"]["resourceVersion"].as_str().unwrap().parse().unwrap()
    }

    /// Makes writes that concern no daemon, as Leases and events do in a cluster in use.
    pub fn advance_to(&self, revision: u64) {
        for number in self.revision()..revision {
            let system = &self.sandbox.system;
            system.annotate("serviceaccount", "default", "write", &number.to_string());
        }
    }

    fn pid(&self, program: &str) -> String {
        self.read(&format!("{program}.pid")).trim().to_owned()
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn path(&self, name: &str) -> PathBuf {
        self.sandbox.cluster.directory.join(name)
    }
}

impl Drop for Etcd<'_> {
    /// A test that fails while etcd is paused could not clean up.
    fn drop(&mut self) {
        if self.path("etcd.pid").exists() {
            clean_up(|| self.resume());
        }
    }
}

/// Whether there was such a process.
fn signal(name: &str, pid: &str) -> bool {
    Command::new("sh").args(["-c", &format!("kill -{name} {pid}")]).run().succeeded()
}
