import com.hazelcast.config.replacer.EncryptionReplacer;
import java.util.Properties;

/** Takes pairs of properties and a masked text. For each, prints the text masked again with a letter after it. */
public class Replacer {
  // encrypt is protected, and the class has a final main of its own.
  static class Open extends EncryptionReplacer {
    String mask(String text) throws Exception {
      return encrypt(text, 531);
    }
  }

  public static void main(String[] args) throws Exception {
    for (int at = 0; at < args.length; at += 2) {
      Properties properties = new Properties();
      properties.load(new java.io.StringReader(args[at]));
      Open replacer = new Open();
      replacer.init(properties);
      System.out.println(replacer.mask(replacer.getReplacement(args[at + 1]) + "\u00e9"));
    }
  }
}
