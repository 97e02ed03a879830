//! Running programs to their end.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, thread};

use serde_json::Value;

/// The root of the checkout.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The files in a folder and below it, or the one file that `path` names.
pub fn files_under(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files_under(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

/// The binary under test, with no cluster: it must never find the developer's own.
/// `KEYWHEEL_BINARY` names another than Cargo's, such as the image's.
pub fn keywheel(args: &[&str]) -> Command {
    let binary = env::var_os("KEYWHEEL_BINARY");
    let mut command = Command::new(binary.unwrap_or(env!("CARGO_BIN_EXE_keywheel").into()));
    command.args(args).env("KUBECONFIG", "/dev/null").env_remove("KUBERNETES_SERVICE_HOST");
    command
}

/// Helm, in the root of the checkout, with no cluster.
pub fn helm(args: &[&str]) -> Command {
    let mut command = Command::new(program("helm"));
    command.args(args).current_dir(repository()).env("KUBECONFIG", "/dev/null");
    command
}

/// A script of `hack/`. Unless the user has chosen a Kubernetes, it uses the one that is built from
/// source, since conda-forge's is too old for pod injection.
pub fn hack(script: &str) -> Command {
    let mut command = Command::new(repository().join("hack").join(script));
    let is_set = |name| env::var_os(name).is_some_and(|value| !value.is_empty());
    if !["KUBERNETES", "KUBEBUILDER_ASSETS"].into_iter().any(is_set) {
        command.env("KUBERNETES", "source");
    }
    command
}

/// The path of a program that `hack/program` knows, which builds it if need be.
pub fn program(name: &str) -> PathBuf {
    let found = hack("program").arg(name).stderr(Stdio::inherit()).output().unwrap();
    assert!(found.status.success(), "hack/program found no {name}");
    String::from_utf8(found.stdout).unwrap().trim_end().into()
}

pub trait Run {
    /// Runs the command with `input` on its standard input.
    fn feed(&mut self, input: impl AsRef<[u8]>) -> Output;

    fn run(&mut self) -> Output {
        self.feed("")
    }
}

impl Run for Command {
    fn feed(&mut self, input: impl AsRef<[u8]>) -> Output {
        let command = format!("{self:?}");
        self.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child =
            self.spawn().unwrap_or_else(|error| panic!("cannot run {command}: {error}"));
        let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref().to_vec());
        // A program is free to exit without reading, so this write may fail.
        thread::spawn(move || stdin.write_all(&input));
        let output = child.wait_with_output().unwrap();
        Output {
            command,
            code: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }
}

#[derive(Debug)]
#[must_use = "call `ok` or `failure`"]
pub struct Output {
    command: String,
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    pub fn succeeded(&self) -> bool {
        self.code == Some(0)
    }

    /// The standard output of a command that must have succeeded.
    #[track_caller]
    pub fn ok(self) -> String {
        assert!(self.succeeded(), "{} failed:\n{}{}", self.command, self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// The standard error of a command that must have failed.
    #[track_caller]
    pub fn failure(self) -> String {
        assert!(!self.succeeded(), "{} succeeded:\n{}{}", self.command, self.stdout, self.stderr);
        self.stderr
    }
}
