//! Shell commands as a user would type them, with `keywheel` and `kubectl` on the PATH.

use std::path::Path;
use std::process::Command;
use std::{env, iter};

use super::{Cluster, Output, Run, advised};

impl Cluster {
    /// Bash, as the administrator. It stops at the first command that fails.
    pub fn shell(&self, script: &str) -> Command {
        self.with_tools("bash", &["-euo", "pipefail", "-c", script])
    }

    /// Runs the command that a message quotes, and that starts like this.
    #[track_caller]
    pub fn follow(&self, message: &str, start: &str) -> Output {
        self.shell(advised(message, start)).run()
    }

    /// Bash on a terminal: what is fed is typed, and all that it shows is the standard output.
    pub fn terminal(&self, script: &str) -> Command {
        let bash = r#"bash -euo pipefail -c "$SCRIPT""#;
        let mut command = self.with_tools("script", &["-qec", bash, "/dev/null"]);
        command.env("SCRIPT", script).env("SHELL", "/bin/sh").env("TERM", "xterm");
        command
    }

    fn with_tools(&self, program: &str, args: &[&str]) -> Command {
        let build = Path::new(env!("CARGO_BIN_EXE_keywheel")).parent().unwrap().to_owned();
        let inherited = env::var_os("PATH").unwrap();
        let path = iter::once(build)
            .chain([self.directory.join("bin")])
            .chain(env::split_paths(&inherited));
        let mut command = Command::new(program);
        command.args(args).env("PATH", env::join_paths(path).unwrap());
        command
            .env("KUBECONFIG", self.kubeconfig())
            .env("KUBECACHEDIR", self.directory.join("cache"));
        for colour_setting in ["NO_COLOR", "CLICOLOR", "CLICOLOR_FORCE"] {
            command.env_remove(colour_setting);
        }
        command
    }
}
