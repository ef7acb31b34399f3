<?xml version="1.0" encoding="UTF-8"?>
<!-- An MCPTT server whose client takes a key message and answers it.
     Each message has 256 octets, so that its length has no NUL. -->
<scenario name="key message exchange">
  <recv request="MESSAGE">
    <action>
      <ereg search_in="msg" check_it="true" assign_to="matched"
            regexp="^MESSAGE sip:participating@mc.example SIP/2.0"/>
      <ereg search_in="hdr" header="P-Asserted-Service:" check_it="true" assign_to="matched"
            regexp="urn:urn-7:3gpp-service.ims.icsi.mcptt$"/>
      <ereg search_in="hdr" header="P-Asserted-Identity:" check_it="true" assign_to="matched"
            regexp="sip:gateway@iwf.example"/>
      <ereg search_in="hdr" header="Accept-Contact:" check_it="true" assign_to="matched"
            regexp="g.3gpp.mcptt;require;explicit"/>
      <ereg search_in="hdr" header="Priority:" check_it="true" assign_to="matched" regexp="urgent"/>
      <ereg search_in="body" check_it="true" assign_to="matched"
            regexp="mcptt-request-uri type=.Normal...mcpttURI.sip:unit7@mc.example./"/>
      <ereg search_in="body" check_it="true" assign_to="matched"
            regexp="3gpp.interworking-data.{6}x.{3}(0123456789abcdef){16}..--"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <send retrans="500"><![CDATA[
    MESSAGE sip:gateway@iwf.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:controlling@mc.example>;tag=[pid]
    To: <sip:gateway@iwf.example>
    Call-ID: answer///[call_id]
    CSeq: 1 MESSAGE
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Content-Type: multipart/mixed;boundary=b
    Content-Length: [len]

    --b
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:kmc@iwf.example</mcpttURI></mcptt-request-uri>
    <mcptt-calling-user-id type="Normal"><mcpttURI>sip:unit7@mc.example</mcpttURI></mcptt-calling-user-id>
    </mcptt-Params></mcpttinfo>
    --b
    Content-Type: application/vnd.3gpp.interworking-data

    \x01\x02\x78\x01\x01\x02[answer]
    --b--
  ]]></send>
  <recv response="202"/>
  <Reference variables="matched"/>
</scenario>
