//! Where `hack/program` takes Kubernetes from.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use crate::support::{Output, Run, assert_says, repository};

/// Stands in for conda: it notes each call, and makes the folder that follows `--prefix`.
const INSTALLER: &str = r#"echo "$*" >>"$HOME/calls"; mkdir -p "$5/bin""#;

/// A machine that has neither Go nor any installer.
struct Machine(TempDir);

impl Machine {
    fn new() -> Self {
        let machine = Self(TempDir::new().unwrap());
        let link = r#"mkdir bin && for tool in bash cksum cut dirname mkdir rm touch; do
            ln -s "$(command -v "$tool")" bin; done"#;
        Command::new("sh").args(["-ec", link]).current_dir(&machine.0).run().ok();
        machine
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn install(&self, name: &str, script: &str) {
        let path = self.path("bin").join(name);
        // Written by another process, since a file that this one has had open may be too busy to run.
        let mut write = Command::new("sh");
        write.args(["-c", r#"cat >"$0""#]).arg(&path).feed(format!("#!/bin/sh\n{script}\n")).ok();
        fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
    }

    fn find(&self, program: &str, settings: &[(&str, &str)]) -> Output {
        let mut command = Command::new(repository().join("hack/program"));
        command.arg(program).env_clear().env("PATH", self.path("bin")).env("HOME", self.0.path());
        command.envs(settings.iter().copied()).run()
    }

    fn calls(&self) -> String {
        fs::read_to_string(self.path("calls")).unwrap_or_default()
    }
}

#[test]
fn any_conda_gets_the_package_once_and_from_conda_forge_alone() {
    for installer in ["micromamba", "mamba", "conda"] {
        let machine = Machine::new();
        machine.install(installer, INSTALLER);

        for program in ["etcd", "kubectl"] {
            assert!(machine.find(program, &[]).ok().ends_with(&format!("-1.34/bin/{program}\n")));
        }

        assert_eq!(machine.calls().lines().count(), 1);
        assert_says(&machine.calls(), &["--override-channels --channel conda-forge"]);
    }
}

#[test]
fn kubebuilder_assets_come_first_unless_a_version_is_named() {
    let machine = Machine::new();
    machine.install("conda", INSTALLER);
    machine.install("etcd", "");
    let folder = machine.path("bin").display().to_string();
    let assets = ("KUBEBUILDER_ASSETS", folder.as_str());

    assert_eq!(machine.find("etcd", &[assets]).ok(), format!("{folder}/etcd\n"));
    assert_eq!(machine.calls(), "");
    assert_says(&machine.find("helm", &[assets]).ok(), &["-1.34/bin/helm"]);
    assert_says(&machine.find("etcd", &[assets, ("KUBERNETES", "1.30")]).ok(), &["-1.30/bin/etcd"]);
    assert_says(&machine.calls(), &["kubernetes-server=1.30"]);
}

#[test]
fn a_failed_download_falls_back_to_the_build_and_is_tried_again_next_time() {
    let machine = Machine::new();
    machine.install("conda", &format!("{INSTALLER}; exit 1"));

    let said = machine.find("etcd", &[]).failure();
    assert_says(&said, &["could not get Kubernetes", "Go is not installed", "KUBEBUILDER_ASSETS"]);
    let said = machine.find("etcd", &[("KUBERNETES", "1.34")]).failure();
    assert!(said.contains("a version that conda-forge has") && !said.contains("Go"), "{said}");

    machine.install("conda", INSTALLER);
    machine.find("etcd", &[]).ok();
    assert_eq!(machine.calls().lines().count(), 3);
}
