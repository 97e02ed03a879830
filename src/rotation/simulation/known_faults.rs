//! Histories in which Keywheel does break a promise. Each is a fault of the product that has yet to be
//! mended, and `cargo test --lib known_fault -- --nocapture` prints the first history of each.
//!
//! A seed gives another history once the simulation's events change, or the requests that `decide` asks
//! for. The seeds of the faults that are left must then be found again.

pub struct KnownFault {
    pub cause: &'static str,
    /// How the judge's verdict ends.
    pub breach: &'static str,
    pub seeds: &'static [u64],
}

pub const KNOWN_FAULTS: [KnownFault; 9] = [
    KnownFault {
        cause: "while a recovery cannot store its keyring, nothing is revoked",
        breach: "is still published",
        seeds: &[62, 124, 402, 431, 601, 779, 1012, 1087, 1231, 1254, 1344, 1620],
    },
    KnownFault {
        cause: "while the keyring refuses a routine change, a set that missed a revocation keeps the key",
        breach: "is still published",
        seeds: &[145, 838, 1861],
    },
    KnownFault {
        cause: "a revocation that only the copies record is undone when the keyring is writable again",
        breach: "is back",
        seeds: &[90, 1868],
    },
    KnownFault {
        cause: "an emergency key whose signer Secret is deleted is unpublished without a recovery",
        breach: "is unpublished with tokens alive",
        seeds: &[303, 340, 1142, 1565],
    },
    KnownFault {
        cause: "while the signer Secret and one set refuse a second emergency key, the other sets gain \
                a new key in every round",
        breach: "a set outgrows its limit",
        seeds: &[413, 811],
    },
    KnownFault {
        cause: "when a recovery cannot store its keyring, the outdated keyring's Next key is made to sign",
        breach: "signs again",
        seeds: &[2832],
    },
    KnownFault {
        cause: "while the keyring is unwritable, a signer Secret that lags skips the Active key for the Next",
        breach: "signs again",
        seeds: &[3909],
    },
    KnownFault {
        cause: "a recovery drops an emergency key that another controller wrote after it had read",
        breach: "recovery dropped the signer's key",
        seeds: &[3876],
    },
    KnownFault {
        cause: "a second controller starts an announcement again from a cache that hides an edited copy",
        breach: "signs unannounced",
        seeds: &[9844],
    },
];
