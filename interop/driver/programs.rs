//! How to run what `interop/Makefile` has built. A command for a site trusts its CA in the stack's own way.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::site::Site;
use crate::support::{Run, repository};

pub fn go(site: &Site, name: &str) -> Command {
    trusting(site, "SSL_CERT_FILE", built(&format!("go/{name}")))
}

pub fn node(site: &Site, script: &str) -> Command {
    let mut command = trusting(site, "NODE_EXTRA_CA_CERTS", "node".into());
    command.arg(source(&format!("node/{script}")));
    command
}

pub fn python(site: &Site, script: &str) -> Command {
    let mut command = trusting(site, "SSL_CERT_FILE", built("venv/bin/python"));
    command.env("REQUESTS_CA_BUNDLE", site.path("ca.crt")).arg(source(&format!("python/{script}")));
    command
}

/// For an issuer that has no TLS.
pub fn python_on_http(script: &str) -> Command {
    let mut command = Command::new(built("venv/bin/python"));
    command.env("no_proxy", "127.0.0.1").arg(source(&format!("python/{script}")));
    command
}

pub fn java(site: &Site, class: &str) -> Command {
    let store = site.path("ca.p12");
    if !store.exists() {
        let mut keytool = Command::new("keytool");
        keytool
            .args(["-importcert", "-noprompt", "-storepass", "changeit", "-keystore"])
            .arg(&store);
        keytool.arg("-file").arg(site.mount_public("ca.crt")).run().ok();
    }
    let mut command = jvm(&built(""));
    command.arg(format!("-Djavax.net.ssl.trustStore={}", store.display()));
    command.args(["-Djavax.net.ssl.trustStorePassword=changeit", class]);
    command
}

/// These four run `examples/services`, and trust no CA but the one that they are told of.
pub fn go_service() -> Command {
    direct(built("go/service"))
}

pub fn node_service() -> Command {
    let mut command = direct("node".into());
    command.arg(source("node/service.js"));
    command
}

pub fn python_service() -> Command {
    let mut command = direct(built("venv/bin/python"));
    command.env("PYTHONPATH", repository().join("examples/services/python"));
    // Without -B it would leave compiled files among the examples.
    command.arg("-B").arg(source("python/service.py"));
    command
}

pub fn java_service() -> Command {
    let mut command = jvm(&built("service"));
    command.arg("Service");
    command
}

pub fn mono(assembly: &str) -> Command {
    let mut command = Command::new("mono");
    command.arg(built(assembly));
    command
}

pub fn envoy() -> Command {
    Command::new(built("venv/bin/envoy"))
}

pub fn vault() -> PathBuf {
    built("vault")
}

pub fn source(path: &str) -> PathBuf {
    repository().join("interop").join(path)
}

pub fn built(path: &str) -> PathBuf {
    let path = repository().join("target/interop").join(path);
    assert!(path.exists(), "{} is missing: run `make interop`", path.display());
    path
}

fn trusting(site: &Site, variable: &str, program: PathBuf) -> Command {
    let mut command = direct(program);
    command.env(variable, site.mount_public("ca.crt"));
    command
}

fn direct(program: PathBuf) -> Command {
    let mut command = Command::new(program);
    command.env("no_proxy", "localhost");
    command
}

/// With the classes and the jars in this folder.
fn jvm(folder: &Path) -> Command {
    let mut command = Command::new("java");
    command.args(["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-classpath"]);
    command.arg(format!("{0}/classes:{0}/jars/*", folder.display()));
    command
}
