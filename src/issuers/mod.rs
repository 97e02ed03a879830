//! What the controller and the server must agree on about TokenIssuers: which URL each has, which of
//! two rivals is served, and whether a client's credentials are usable.

mod accounts;
mod allowed_urls;
mod catalog;
mod client;
mod client_certificate;
mod client_keys;
mod client_secret;
mod directory;
mod distinguished_name;
mod issuer;
mod mirror;
mod mirror_watches;
mod names;
mod secret_watches;
mod sign_rules;
mod url;

pub use self::url::{Endpoint, IssuerUrl};
pub use accounts::Accounts;
pub use allowed_urls::{AllowedUrls, DEFAULT_PUBLIC_URL};
pub use catalog::{Catalog, Change};
pub use client::{Client, Credential, Federation, Subject};
pub use client_secret::{LEAST_LENGTH, is_short};
pub use directory::Conflict;
pub use issuer::{Entry, Issuer};
pub use mirror::MirroredSet;
pub use mirror_watches::{MirrorWatches, UnusableMirror};
pub use names::Names;
pub use sign_rules::SignRules;

/// The flags that the controller and the server must be given alike.
#[derive(Clone, Debug, clap::Args)]
#[group(id = "issuers")]
pub struct Options {
    #[command(flatten)]
    pub urls: allowed_urls::Options,
    /// The Secret with the server's certificate, in Keywheel's own namespace
    #[arg(long, value_name = "NAME", default_value = "keywheel-tls")]
    pub tls_secret: String,
}
