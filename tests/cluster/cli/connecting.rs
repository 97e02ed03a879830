//! Kubeconfigs and proxies that kubectl works with.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fs, thread};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{
    Certified, Cluster, Output, Run, advised, assert_says, free_port, keywheel, version_1,
};

/// A folder with the administrator's kubeconfig, in which some of the cluster's and the user's members are replaced.
struct Home(TempDir);

impl Home {
    fn with(cluster: Value, user: Value) -> Self {
        let text = fs::read_to_string(Cluster::shared().kubeconfig()).unwrap();
        let mut config: Value = serde_saphyr::from_str(&text).unwrap();
        let authority = Cluster::shared().directory.join("apiserver.crt");
        config["clusters"][0]["cluster"]["certificate-authority"] = json!(authority);
        for (list, name, changes) in [("clusters", "cluster", cluster), ("users", "user", user)] {
            let members = config[list][0][name].as_object_mut().unwrap();
            members.extend(changes.as_object().unwrap().clone());
        }
        let home = Self(TempDir::new().unwrap());
        home.write("kubeconfig", &config.to_string());
        home
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn prepared<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        for name in ["HTTPS_PROXY", "https_proxy", "NO_PROXY", "no_proxy"] {
            command.env_remove(name);
        }
        command.current_dir(&self.0).env("KUBECONFIG", self.0.path().join("kubeconfig"))
    }

    fn shell(&self, script: &str) -> Output {
        self.prepared(&mut Cluster::shared().shell(script)).run()
    }

    /// What `keywheel status` does where kubectl succeeds.
    #[track_caller]
    fn status(&self, variables: &[(&str, &str)]) -> Output {
        let mut kubectl = Cluster::shared().kubectl(&["get", "signingkeys"]);
        self.prepared(&mut kubectl).envs(variables.iter().copied()).run().ok();
        self.prepared(&mut keywheel(&["status"])).envs(variables.iter().copied()).run()
    }
}

/// The address of a SOCKS5 proxy to the API server, and whether it has been used since this was last reset.
fn socks5() -> (String, Arc<AtomicBool>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, was_used) = (listener.local_addr().unwrap(), Arc::<AtomicBool>::default());
    let relay = |mut near: TcpStream| {
        // The greeting, and then the request.
        for reply in [&[5, 0][..], &[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]] {
            let _length = near.read(&mut [0; 512])?;
            near.write_all(reply)?;
        }
        let mut far = TcpStream::connect(Cluster::shared().api.url.trim_start_matches("https://"))?;
        let (mut from, mut to) = (far.try_clone()?, near.try_clone()?);
        thread::spawn(move || io::copy(&mut from, &mut to));
        io::copy(&mut near, &mut far)?;
        far.shutdown(std::net::Shutdown::Both)
    };
    let flag = was_used.clone();
    thread::spawn(move || {
        for near in listener.incoming().flatten() {
            flag.store(true, Ordering::SeqCst);
            thread::spawn(move || relay(near));
        }
    });
    (address.to_string(), was_used)
}

#[test]
fn the_kubeconfigs_socks5_proxy_is_used_whatever_no_proxy_says() {
    let (address, was_used) = socks5();
    let home = Home::with(json!({"proxy-url": format!("socks5://{address}")}), json!({}));
    home.status(&[]).ok();
    was_used.store(false, Ordering::SeqCst);
    home.prepared(&mut keywheel(&["status"])).env("NO_PROXY", "*").run().ok();
    assert!(was_used.load(Ordering::SeqCst));
}

#[test]
fn a_socks5_proxy_with_a_password_is_reached_through_kubectl() {
    let home =
        Home::with(json!({"proxy-url": format!("socks5://me:secret@{}", socks5().0)}), json!({}));
    let refusal = home.status(&[]).failure();
    assert!(!refusal.contains("secret"), "{refusal}");

    let mut proxy =
        Cluster::shared().shell(&format!("exec {} --port=0", advised(&refusal, "kubectl")));
    let mut proxy = home.prepared(&mut proxy).stdout(Stdio::piped()).spawn().unwrap();
    let printed = BufReader::new(proxy.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
    let server = format!("http://{}", printed.rsplit(' ').next().unwrap());
    let status = Home::with(json!({"server": server}), json!({})).status(&[]);
    proxy.kill().unwrap();
    proxy.wait().unwrap();
    status.ok();
}

#[test]
fn loopback_is_reached_past_the_environments_proxy() {
    let (home, closed) =
        (Home::with(json!({}), json!({})), format!("http://127.0.0.1:{}", free_port()));
    home.status(&[("HTTPS_PROXY", &closed)]).ok();
    let refusal = home.status(&[("HTTPS_PROXY", &closed), ("NO_PROXY", "localhost,")]).failure();
    assert_says(&refusal, &["NO_PROXY has an entry that is empty"]);
}

#[test]
fn a_client_certificate_of_version_1_is_named_and_can_be_issued_again() {
    let home = Home::with(json!({}), json!({"client-certificate": "new.crt", "client-key": "key"}));
    let ca = Certified::root("users");
    let admin = ca.issue("admin", |_| {});
    let files = [("CA_CERT", &ca.certificate), ("CA_KEY", &ca.key), ("key", &admin.key)];
    files.into_iter().for_each(|(name, text)| home.write(name, text));
    home.write("new.crt", &version_1(&admin.certificate));

    let refusal = home.status(&[]).failure();
    assert_says(&refusal, &["the client certificate is X.509 version 1"]);
    home.shell(&format!(
        "openssl req -new -key key -subj /CN=admin -out CSR; {}",
        advised(&refusal, "echo")
    ))
    .ok();
    home.status(&[]).ok();
}

#[test]
fn the_servers_own_certificate_as_its_authority_is_named() {
    let home = Home::with(json!({"certificate-authority": "leaf.crt"}), json!({}));
    let chain = Cluster::shared().directory.join("apiserver.crt");
    home.shell(&format!("openssl x509 -in {} -out leaf.crt", chain.display())).ok();
    let refusal = home.status(&[]).failure();
    assert_says(&refusal, &["certificate-authority holds a server's own certificate"]);
}

#[test]
fn the_commands_that_look_into_a_kubeconfig_show_its_fault() {
    let home =
        Home::with(json!({"server": format!("https://127.0.0.1:{}", free_port())}), json!({}));
    home.write("broken", "users: [{name: me");
    for (flags, shown) in [("", "refused"), ("--kubeconfig broken", "yaml: line 1")] {
        let refusal = home.shell(&format!("keywheel status {flags}")).failure();
        assert_says(&home.shell(advised(&refusal, "kubectl")).failure(), &[shown]);
    }
}
