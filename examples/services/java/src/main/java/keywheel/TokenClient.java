package keywheel;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.nimbusds.jose.util.JSONObjectUtils;
import java.io.IOException;
import java.io.InputStream;
import java.lang.System.Logger;
import java.net.HttpURLConnection;
import java.net.URI;
import java.net.URLEncoder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.KeyStore;
import java.security.cert.CertificateFactory;
import java.text.ParseException;
import java.time.Duration;
import java.time.Instant;
import java.util.Map;
import javax.net.ssl.HttpsURLConnection;
import javax.net.ssl.SSLContext;
import javax.net.ssl.TrustManagerFactory;

/**
 * Gets tokens from a Keywheel issuer with the pod's ServiceAccount, and caches them. It also has
 * the issuer sign claims. Make one for each scope. Threads may share it.
 */
public final class TokenClient {
  private static final Logger LOG = System.getLogger(TokenClient.class.getName());
  private static final String JWT_BEARER = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
  private static final double RENEW_AFTER = 0.8; // of a token's life
  private static final Duration RETRY_AFTER = Duration.ofSeconds(1);
  private static final int TIMEOUT_MILLIS = 10_000;

  private final URI issuer;
  private final String clientId;
  private final String scope;
  private final Path accountTokenFile;
  private final Path caFile;
  private String token;
  private Instant expiresAt = Instant.MIN;
  private Instant renewAt = Instant.MIN;
  private boolean isRenewing;
  private Exception failure;

  /**
   * An empty scope asks for all of the client's. If {@code caFile} is null, the JVM's CAs count.
   */
  public TokenClient(
      String issuer, String clientId, Path accountTokenFile, String scope, Path caFile) {
    this.issuer = URI.create(issuer);
    this.clientId = clientId;
    this.scope = scope;
    this.accountTokenFile = accountTokenFile;
    this.caFile = caFile;
  }

  /** Returns a token that has not expired. Call it for every request. */
  public synchronized String token() throws IOException, InterruptedException {
    Instant now = Instant.now();
    if (!isRenewing && !now.isBefore(renewAt)) {
      var renewal = new Thread(this::renew, "token renewal");
      renewal.setDaemon(true);
      renewal.start();
      isRenewing = true;
    }
    if (now.isBefore(expiresAt)) {
      return token;
    }
    // Only a caller with no valid token waits for the issuer.
    while (isRenewing) {
      wait();
    }
    if (failure != null) {
      throw new IOException("cannot get a token from " + issuer + ": " + failure, failure);
    }
    return token;
  }

  /** Drops a token that a service answered with 401, as it will once the token's key is revoked. */
  public synchronized void discard(String refused) {
    if (refused.equals(token) && !expiresAt.equals(Instant.MIN)) {
      expiresAt = renewAt = Instant.MIN;
    }
  }

  /** Has the issuer sign a user's claims. The client needs {@code sign} in its TokenIssuer. */
  public String sign(Map<String, ?> claims, Duration lifetime) throws IOException {
    String form =
        "expires_in="
            + lifetime.toSeconds()
            + field("claims", JSONObjectUtils.toJSONString(claims));
    try {
      if (post("/sign", form).get("token") instanceof String signed) {
        return signed;
      }
      throw new IOException("its reply holds no token");
    } catch (IOException | GeneralSecurityException | ParseException error) {
      throw new IOException("cannot have " + issuer + " sign: " + error, error);
    }
  }

  private void renew() {
    Instant askedAt = Instant.now();
    try {
      Map<String, Object> reply =
          post("/token", "grant_type=client_credentials" + field("scope", scope));
      if (!(reply.get("access_token") instanceof String value)
          || !(reply.get("expires_in") instanceof Long expiresIn)) {
        throw new IOException("its reply holds no token");
      }
      long life = (expiresIn - 1) * 1000; // exp is rounded down to a whole second
      synchronized (this) {
        token = value;
        expiresAt = askedAt.plusMillis(life);
        endRenewal(null, askedAt.plusMillis((long) (life * RENEW_AFTER)));
      }
    } catch (IOException | GeneralSecurityException | ParseException | RuntimeException error) {
      LOG.log(Logger.Level.WARNING, "cannot get a token from " + issuer + ": " + error);
      endRenewal(error, Instant.now().plus(RETRY_AFTER));
    }
  }

  private synchronized void endRenewal(Exception error, Instant next) {
    failure = error;
    renewAt = next;
    isRenewing = false;
    notifyAll();
  }

  private Map<String, Object> post(String path, String form)
      throws IOException, GeneralSecurityException, ParseException {
    String credentials =
        field("client_id", clientId)
            + field("client_assertion_type", JWT_BEARER)
            // Read each time, since the kubelet replaces it.
            + field("client_assertion", Files.readString(accountTokenFile).strip());
    var connection = (HttpURLConnection) URI.create(issuer + path).toURL().openConnection();
    if (caFile != null && connection instanceof HttpsURLConnection https) {
      https.setSSLSocketFactory(trustingCaFile().getSocketFactory());
    }
    // A redirect would hand the ServiceAccount's token to another server.
    connection.setInstanceFollowRedirects(false);
    connection.setConnectTimeout(TIMEOUT_MILLIS);
    connection.setReadTimeout(TIMEOUT_MILLIS);
    connection.setDoOutput(true);
    try {
      connection.getOutputStream().write((form + credentials).getBytes(UTF_8));
      int status = connection.getResponseCode();
      InputStream stream = status < 400 ? connection.getInputStream() : connection.getErrorStream();
      String body = stream == null ? "" : new String(stream.readAllBytes(), UTF_8);
      if (status != 200) {
        throw new IOException("it answered %d %.200s".formatted(status, body));
      }
      return JSONObjectUtils.parse(body);
    } finally {
      connection.disconnect();
    }
  }

  private SSLContext trustingCaFile() throws IOException, GeneralSecurityException {
    var authorities = KeyStore.getInstance(KeyStore.getDefaultType());
    authorities.load(null, null);
    try (var pem = Files.newInputStream(caFile)) {
      for (var certificate : CertificateFactory.getInstance("X.509").generateCertificates(pem)) {
        authorities.setCertificateEntry("ca-" + authorities.size(), certificate);
      }
    }
    var trust = TrustManagerFactory.getInstance(TrustManagerFactory.getDefaultAlgorithm());
    trust.init(authorities);
    var context = SSLContext.getInstance("TLS");
    context.init(null, trust.getTrustManagers(), null);
    return context;
  }

  private static String field(String name, String value) {
    return "&" + name + "=" + URLEncoder.encode(value, UTF_8);
  }
}
