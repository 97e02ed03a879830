import com.nimbusds.jwt.JWTClaimsSet;
import com.nimbusds.jwt.proc.BadJWTException;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Scanner;
import java.util.StringJoiner;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Executors;
import keywheel.TokenClient;
import keywheel.TokenSigner;
import keywheel.TokenVerifier;

/** Runs a file of examples/services/java on a pipe, as driver/services/fleet.rs describes. */
final class Service {
  private interface Role {
    String answer(String word) throws Exception;
  }

  private static Role signing(String issuer, Path keyFile) throws IOException {
    var signer = new TokenSigner(keyFile, issuer);
    return user -> {
      var wanted = new JWTClaimsSet.Builder().subject(user).audience("wallet").build();
      String token = signer.sign(wanted, Duration.ofMinutes(15));
      return token;
    };
  }

  private static Role verifying(String issuer, Path jwksFile) throws IOException {
    var verifier = new TokenVerifier(jwksFile, issuer, "wallet");
    return token -> {
      JWTClaimsSet claims = verifier.verify(token);
      return claims.getSubject();
    };
  }

  private static Role fetching(String issuer, Path accountTokenFile, Path caFile) {
    var client = new TokenClient(issuer, "billing", accountTokenFile, "wallet.read", caFile);
    return token -> {
      if (!token.equals("-")) {
        client.discard(token);
      }
      token = client.token();
      return token;
    };
  }

  private static Role loggingIn(String issuer, Path accountTokenFile, Path caFile) {
    var client = new TokenClient(issuer, "login", accountTokenFile, "", caFile);
    return user -> {
      var claims = Map.of("sub", user, "aud", "wallet", "roles", List.of("buyer"));
      String token = client.sign(claims, Duration.ofMinutes(5));
      return token;
    };
  }

  public static void main(String[] args) throws Exception {
    Role role =
        switch (args[0]) {
          case "signer" -> signing(args[1], Path.of(args[2]));
          case "verifier" -> verifying(args[1], Path.of(args[2]));
          case "login" -> loggingIn(args[1], Path.of(args[2]), Path.of(args[3]));
          default -> fetching(args[1], Path.of(args[2]), Path.of(args[3]));
        };
    var threads = Executors.newCachedThreadPool();
    try (var lines = new Scanner(System.in)) {
      while (lines.hasNextLine()) {
        var calls = new ArrayList<Callable<String>>();
        for (String word : lines.nextLine().split(" ")) {
          calls.add(() -> role.answer(word));
        }
        try {
          var answers = new StringJoiner(" ");
          for (var call : threads.invokeAll(calls)) {
            answers.add(call.get());
          }
          System.out.println("accepted " + answers);
        } catch (ExecutionException error) {
          if (!(error.getCause() instanceof BadJWTException
              || error.getCause() instanceof IOException)) {
            throw error;
          }
          System.out.println("refused " + error.getCause().getMessage().replace('\n', ' '));
        }
      }
    } finally {
      threads.shutdown();
    }
  }
}
