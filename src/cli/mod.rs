//! The command line: one file for each command, and what they share.

mod backend_keys;
mod check;
mod confirm_urls;
mod follow;
mod history;
mod issuer;
mod leader;
mod owner;
mod phrases;
mod pods;
mod purge;
mod recover;
mod refresh;
mod requests;
mod revoke;
mod rotate;
mod state;
mod status;
mod target;
mod terminal;
mod token;
mod verify;

use std::process::ExitCode;

use clap::{CommandFactory as _, FromArgMatches as _};
use clap_complete::Shell;

use crate::api::crds;
use crate::runtime::{Connection, daemon};
use crate::{controller, server};

const EXAMPLES: &str = "\
Examples:
  keywheel check
  keywheel status -A
  keywheel rotate payments -n auth --wait
  keywheel token payments -n auth --subject alice | keywheel verify --keys jwks.json

`keywheel help COMMAND` has more.";

/// Rotates JWT signing keys on Kubernetes without rejecting a token
#[derive(clap::Parser)]
#[command(name = "keywheel", version, max_term_width = 100, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Show SigningKeys and KeyMirrors, what they are waiting for, and who uses them
    #[command(after_help = status::EXAMPLES)]
    Status(status::Options),
    /// Look for faults in the install, and say how to mend each
    #[command(after_help = check::EXAMPLES)]
    Check(check::Options),
    /// Show which key signed when, and who revoked one and why
    #[command(after_help = history::EXAMPLES)]
    History(history::Options),
    /// Make the Next key sign, as soon as that rejects no token
    #[command(after_help = rotate::EXAMPLES)]
    Rotate(rotate::Options),
    /// Unpublish leaked keys at once, and for good
    #[command(after_help = revoke::EXAMPLES)]
    Revoke(revoke::Options),
    /// Make every pod that mounts the keys take the current ones now
    #[command(after_help = refresh::EXAMPLES)]
    Refresh(refresh::Options),
    /// Go on without a keyring that is lost, unreadable or outdated
    #[command(after_help = recover::EXAMPLES)]
    Recover(recover::Options),
    /// Destroy the keys and copies that a deleted SigningKey or KeyMirror has left
    #[command(after_help = purge::EXAMPLES)]
    Purge(purge::Options),
    /// Sign a token with the signer Secret
    #[command(after_help = token::EXAMPLES)]
    Token(token::Options),
    /// Check a token and print its claims, or say why it fails. Needs no cluster
    #[command(after_help = verify::EXAMPLES)]
    Verify(verify::Options),
    /// Run the controller, which makes, publishes and rotates the keys
    #[command(after_help = controller::EXAMPLES)]
    Controller(controller::Options),
    /// Serve discovery, key sets and tokens for every TokenIssuer
    #[command(after_help = server::EXAMPLES)]
    Server(server::Options),
    /// Print the CustomResourceDefinitions, for an install without Helm
    #[command(after_help = "Example:\n  keywheel crds | kubectl apply --server-side -f -")]
    Crds,
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(keywheel completions bash)")]
    Completions {
        /// The shell
        shell: Shell,
    },
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let arguments =
        Arguments::from_arg_matches(&grammar().get_matches()).unwrap_or_else(|error| error.exit());
    let outcome = run(arguments);
    daemon::flush_logs();
    outcome.unwrap_or_else(|error| {
        terminal::report(&error);
        ExitCode::FAILURE
    })
}

#[tokio::main]
async fn run(Arguments { command, connection }: Arguments) -> anyhow::Result<ExitCode> {
    match command {
        Command::Status(options) => status::run(options, connection).await?,
        Command::Check(options) => return check::run(options, connection).await,
        Command::History(options) => history::run(options, connection).await?,
        Command::Rotate(options) => rotate::run(options, connection).await?,
        Command::Revoke(options) => revoke::run(options, connection).await?,
        Command::Refresh(options) => refresh::run(options, connection).await?,
        Command::Recover(options) => recover::run(options, connection).await?,
        Command::Purge(options) => purge::run(options, connection).await?,
        Command::Token(options) => token::run(options, connection).await?,
        Command::Verify(options) => return Ok(verify::run(options).await),
        Command::Controller(options) => controller::run(options, &connection).await?,
        Command::Server(options) => server::run(options, &connection).await?,
        Command::Crds => terminal::print(&crds::yaml()?)?,
        Command::Completions { shell } => terminal::print(&completions(shell))?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Under the name `kubectl-keywheel` the binary is a kubectl plugin, and its help says so.
fn grammar() -> clap::Command {
    let program = std::env::args_os().next().map(std::path::PathBuf::from).unwrap_or_default();
    let is_plugin = program.file_stem().is_some_and(|name| name == "kubectl-keywheel");
    Arguments::command().bin_name(if is_plugin { "kubectl keywheel" } else { "keywheel" })
}

fn completions(shell: Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "keywheel", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}
