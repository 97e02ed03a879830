//! The file that `--backends` names. Only the administrator writes it.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read as _;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, bail, ensure};
use aws_lc_rs::digest::{SHA256, digest};
use serde::Deserialize;
use url::Url;

use crate::{keys::encoding, verify::is_loopback};

/// Of a backend, a namespace or a key prefix.
pub const LONGEST_NAME: usize = 63;
const MOST_BYTES: usize = 1024 * 1024;
const POD_TOKEN: &str = "/var/run/secrets/kubernetes.io/serviceaccount/token";

#[derive(Clone, Debug, Default, clap::Args)]
#[group(id = "backends_file")]
pub struct Options {
    /// A YAML file that says where else keys may be kept, like the chart's `backends` without `login.audience`
    #[arg(long, value_name = "FILE")]
    pub backends: Option<PathBuf>,
}

/// Who is logging in.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Controller,
    /// It only signs.
    Server,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// Those that may use it. `*` stands for all.
    pub namespaces: BTreeSet<String>,
    pub vault: VaultSettings,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct VaultSettings {
    pub address: String,
    /// Allows plain http, for a mesh that encrypts the traffic. Loopback is always allowed.
    #[serde(default)]
    pub allow_http: bool,
    #[serde(default = "default_mount")]
    pub mount: String,
    /// Vault's, and not Kubernetes'.
    pub namespace: Option<String>,
    /// PEM. Without it, the public CAs.
    pub ca: Option<String>,
    #[serde(default = "default_key_prefix")]
    pub key_prefix: String,
    pub login: Option<Login>,
    pub token_file: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Login {
    #[serde(default = "default_login_path")]
    pub path: String,
    pub role: String,
    /// Without it, the server logs in with `role` too.
    pub server_role: Option<String>,
    #[serde(default = "default_jwt_file")]
    pub jwt_file: PathBuf,
}

impl Options {
    pub(super) fn read(&self) -> anyhow::Result<BTreeMap<String, Settings>> {
        let Some(path) = &self.backends else { return Ok(BTreeMap::new()) };
        let read = read_file(path).and_then(|file| parse(&file));
        read.with_context(|| format!("--backends {path:?} (the chart's backends)"))
    }
}

fn read_file(path: &Path) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(MOST_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= MOST_BYTES, "it is larger than {MOST_BYTES} bytes");
    Ok(bytes)
}

fn parse(file: &[u8]) -> anyhow::Result<BTreeMap<String, Settings>> {
    let text = encoding::text(file)?;
    // The parser's own message quotes the file, which may be a secret that was named by mistake.
    let tree: serde_json::Value = serde_saphyr::from_str(&text).map_err(|error| {
        let line = error.location().map(|at| format!(" at line {}", at.line())).unwrap_or_default();
        anyhow::anyhow!("it is not valid YAML{line}, or has a name twice")
    })?;
    let entries = match tree {
        serde_json::Value::Null => Default::default(),
        serde_json::Value::Object(entries) => entries,
        _ => bail!("it must be a map from each backend's name to its namespaces and vault"),
    };
    let backend = |(name, entry): (String, serde_json::Value)| {
        ensure!(
            name != "backends" || entry.get("vault").is_some(),
            "leave out the line `backends:`, and keep the map under it"
        );
        let settings = Settings::read(&name, entry).with_context(|| format!("backend {name:?}"))?;
        Ok((name, settings))
    };
    entries.into_iter().map(backend).collect()
}

impl Settings {
    /// Of what all daemons must have alike. How each logs in may differ.
    pub fn digest(&self) -> anyhow::Result<String> {
        let VaultSettings { mount, namespace, key_prefix, .. } = &self.vault;
        let (url, namespace) = (self.vault.url()?, namespace.as_deref().unwrap_or_default());
        let mut parts =
            vec![url.as_str(), namespace.trim_matches('/'), mount.trim_matches('/'), key_prefix];
        parts.extend(self.namespaces.iter().map(String::as_str));
        Ok(encoding::base64url(&digest(&SHA256, parts.join(" ").as_bytes()).as_ref()[..9]))
    }

    fn read(name: &str, entry: serde_json::Value) -> anyhow::Result<Self> {
        check_label("its name", name)?;
        let settings: Self = serde_json::from_value(entry)?;
        for namespace in settings.namespaces.iter().filter(|it| *it != "*") {
            check_label(&format!("the namespace {namespace:?}"), namespace)?;
        }
        let VaultSettings { mount, namespace, key_prefix, login, token_file, .. } = &settings.vault;
        let url = settings.vault.url()?;
        ensure!(
            url.scheme() == "https" || is_loopback(&url) || settings.vault.allow_http,
            "vault.address is plain http, which would expose the login: use https, or if a mesh encrypts \
             the traffic, set vault.allowHttp"
        );
        check_label("vault.keyPrefix", key_prefix)?;
        check_path("vault.mount", mount)?;
        namespace.iter().try_for_each(|it| check_path("vault.namespace", it))?;
        login.iter().try_for_each(|it| check_path("vault.login.path", &it.path))?;
        ensure!(
            login.is_some() != token_file.is_some(),
            "set exactly one of vault.login and vault.tokenFile"
        );
        Ok(settings)
    }
}

impl VaultSettings {
    /// That of the API, with a slash at its end.
    pub fn url(&self) -> anyhow::Result<Url> {
        let is_plain = |url: &Url| {
            matches!(url.scheme(), "https" | "http")
                && (url.username(), url.password()) == ("", None)
                && (url.query(), url.fragment()) == (None, None)
        };
        let address = self.address.trim_end_matches('/');
        let url = format!("{}/v1/", address.strip_suffix("/v1").unwrap_or(address)).parse();
        url.ok().filter(is_plain).context(
            "vault.address must be like https://vault.example.com:8200, with no password or query",
        )
    }
}

impl Login {
    pub fn role_of(&self, role: Role) -> &str {
        self.server_role.as_ref().filter(|_| role == Role::Server).unwrap_or(&self.role)
    }

    /// Vault's UI and CLI show the path with `auth/` before it.
    pub fn endpoint(&self) -> String {
        let path = self.path.trim_matches('/');
        format!("auth/{}/login", path.strip_prefix("auth/").unwrap_or(path))
    }
}

fn check_label(what: &str, text: &str) -> anyhow::Result<()> {
    let is_allowed = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-');
    ensure!(
        (1..=LONGEST_NAME).contains(&text.len())
            && text.bytes().all(is_allowed)
            && text.trim_matches('-') == text,
        "{what} must be 1 to {LONGEST_NAME} lower-case letters, digits and inner hyphens"
    );
    Ok(())
}

fn check_path(field: &str, path: &str) -> anyhow::Result<()> {
    let is_plain = |part: &str| {
        !matches!(part, "" | "." | "..")
            && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    };
    ensure!(
        path.trim_matches('/').split('/').all(is_plain),
        "{field} must be a path of letters, digits, hyphens, underscores and dots"
    );
    Ok(())
}

fn default_mount() -> String {
    "transit".to_owned()
}

fn default_key_prefix() -> String {
    "keywheel".to_owned()
}

fn default_login_path() -> String {
    "kubernetes".to_owned()
}

fn default_jwt_file() -> PathBuf {
    POD_TOKEN.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn corp(vault: &str) -> anyhow::Result<VaultSettings> {
        let file = format!("corp: {{namespaces: [auth], vault: {{{vault}}}}}");
        Ok(parse(file.as_bytes())?.remove("corp").unwrap().vault)
    }

    #[test]
    fn an_address_and_a_login_path_may_be_written_as_vault_shows_them() {
        for (address, path) in [("https://v:8200", "jwt"), ("https://v:8200/v1/", "auth/jwt/")] {
            let login = format!("{{path: {path}, role: a, serverRole: b}}");
            let vault = corp(&format!("address: '{address}', login: {login}")).unwrap();
            assert_eq!(vault.url().unwrap().as_str(), "https://v:8200/v1/");
            let login = vault.login.unwrap();
            assert_eq!(login.endpoint(), "auth/jwt/login");
            assert_eq!([Role::Controller, Role::Server].map(|it| login.role_of(it)), ["a", "b"]);
        }
    }

    #[test]
    fn a_mistake_is_named_with_its_backend() {
        let sound = "address: 'https://v', tokenFile: t";
        for (vault, advice) in [
            ("address: 'https://v'", "exactly one of"),
            ("address: 'https://v', tokenFile: t, login: {role: r}", "exactly one of"),
            ("address: 'http://v', tokenFile: t", "vault.allowHttp"),
            ("address: 'v:8200', tokenFile: t", "vault.address"),
            ("address: 'https://a:b@v', tokenFile: t", "vault.address"),
            (&format!("{sound}, mount: ../sys"), "vault.mount"),
            (&format!("{sound}, namespace: 'a b'"), "vault.namespace"),
            (&format!("{sound}, keyPrefix: a_b"), "vault.keyPrefix"),
            (&format!("{sound}, token: s"), "unknown field `token`"),
        ] {
            let message = format!("{:#}", corp(vault).err().unwrap());
            assert!(message.contains("\"corp\"") && message.contains(advice), "{message}");
        }
    }

    #[test]
    fn the_wrong_file_is_explained_and_not_quoted() {
        for (file, advice) in [
            ("hvs.secret", "must be a map"),
            ("a: [hvs.secret", "not valid YAML"),
            ("backends: {corp: {}}", "leave out"),
        ] {
            let message = format!("{:#}", parse(file.as_bytes()).err().unwrap());
            assert!(message.contains(advice) && !message.contains("secret"), "{message}");
        }
        assert!(parse(b"{}").unwrap().is_empty());
    }
}
