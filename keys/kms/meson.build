kms_dependencies = [mikey, xml, xmlsec, libcurl]
kms = declare_dependency(
  link_with: static_library(
    'kms',
    'authority.c', 'certificate.c', 'client.c', 'encrypted.c', 'https.c', 'initiator.c',
    'protection.c', 'redirect.c', 'redirect_document.c', 'request.c', 'response_read.c',
    'saved.c', 'signature.c',
    dependencies: kms_dependencies,
  ),
  dependencies: kms_dependencies,
)
