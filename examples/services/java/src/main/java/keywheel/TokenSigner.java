package keywheel;

import com.nimbusds.jose.JOSEException;
import com.nimbusds.jose.JOSEObjectType;
import com.nimbusds.jose.JWSAlgorithm;
import com.nimbusds.jose.JWSHeader;
import com.nimbusds.jose.JWSSigner;
import com.nimbusds.jose.crypto.factories.DefaultJWSSignerFactory;
import com.nimbusds.jose.jwk.JWK;
import com.nimbusds.jose.util.JSONObjectUtils;
import com.nimbusds.jwt.JWTClaimsSet;
import com.nimbusds.jwt.SignedJWT;
import java.io.IOException;
import java.lang.System.Logger;
import java.nio.file.Files;
import java.nio.file.Path;
import java.text.ParseException;
import java.time.Duration;
import java.time.Instant;
import java.util.Date;
import java.util.Map;
import java.util.Objects;

/** Signs JWTs with the key in a mounted Keywheel signer Secret. Threads may share one. */
public final class TokenSigner {
  private static final Logger LOG = System.getLogger(TokenSigner.class.getName());

  // Some verifiers refuse an iat that is ahead of their own clock by any amount.
  private static final Duration BACKDATE = Duration.ofSeconds(5);

  private record Key(JWSHeader header, JWSSigner signer, long maxSeconds) {}

  private final Path file;
  private final String issuer;
  private String content;
  private Key key;

  /** Reads {@code keyFile}, which is the Secret's key.jwk. */
  public TokenSigner(Path keyFile, String issuer) throws IOException {
    this.file = keyFile;
    this.issuer = Objects.requireNonNull(issuer);
    this.content = Files.readString(keyFile);
    this.key = parse(content);
  }

  /** Sets iss, iat and exp. The lifetime is cut to the limit that the key file states. */
  public String sign(JWTClaimsSet claims, Duration lifetime) throws JOSEException {
    Key current = currentKey();
    Instant now = Instant.now();
    long seconds = Math.min(lifetime.toSeconds(), current.maxSeconds());
    JWTClaimsSet payload =
        new JWTClaimsSet.Builder(claims)
            .issuer(issuer)
            .issueTime(Date.from(now.minus(BACKDATE)))
            .expirationTime(Date.from(now.plusSeconds(seconds)))
            .build();
    var token = new SignedJWT(current.header(), payload);
    token.sign(current.signer());
    return token.serialize();
  }

  // Reads for every token, so that a revoked key signs no more once the kubelet has replaced it.
  private synchronized Key currentKey() {
    String latest;
    try {
      latest = Files.readString(file);
    } catch (IOException missing) {
      latest = "";
    }
    if (!latest.equals(content)) {
      content = latest;
      try {
        key = parse(latest);
      } catch (IOException error) {
        LOG.log(Logger.Level.WARNING, error.getMessage() + "; keeping the last good key");
      }
    }
    return key;
  }

  private Key parse(String json) throws IOException {
    try {
      Map<String, Object> members = JSONObjectUtils.parse(json);
      JWK jwk = JWK.parse(members);
      var algorithm = JWSAlgorithm.parse(jwk.getAlgorithm().getName());
      String kid = Objects.requireNonNull(jwk.getKeyID());
      var header = new JWSHeader.Builder(algorithm).keyID(kid).type(JOSEObjectType.JWT).build();
      JWSSigner signer = new DefaultJWSSignerFactory().createJWSSigner(jwk, algorithm);
      long maxSeconds = (Long) members.getOrDefault("max_token_lifetime", Long.MAX_VALUE);
      return new Key(header, signer, maxSeconds);
    } catch (ParseException | JOSEException | RuntimeException error) {
      // The cause is left out, since its message can quote the private key.
      throw new IOException(file + " holds no private JWK with a kid and an alg");
    }
  }
}
